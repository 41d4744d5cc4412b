// The seeds and the noise, in the coordinates that the process samples best.
vector[n_latent] latent; //: role = "nodes"
