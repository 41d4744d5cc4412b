"""The panel of counts and NPIs, and what is done to it before a fit."""
