"""Estimate how much each non-pharmaceutical intervention (NPI) cut transmission.

The names in ``__all__`` are the public interface. Modules that start with an underscore are not.
"""

from importlib import import_module
from typing import Any

from npistan._memory import spare_address_space

__version__ = "0.1.0"

# Loaded on first use, so that importing npistan and starting its commands stay quick.
_HOME = {
    "NpistanError": "_errors",
    "Panel": "_panel.panel",
    "Data": "_study.data",
    "read": "_files.read",
    "Study": "_source.study",
    "Options": "_study.sections",
    "Sampler": "_study.sections",
    "Preprocess": "_study.preprocess",
    "Cut": "_study.preprocess",
    "Holdout": "_study.preprocess",
    "study": "_source.resolve",
    "studies": "_source.resolve",
    "models": "_model.catalog",
    "new_model": "_model.catalog",
    "init": "_model.template",
    "fit": "_fit.fitting",
    "Fit": "_fit.result",
    "load": "_fit.result",
    "analyse": "_analysis.analyse",
    "Analysis": "_checks.analysis_result",
    "event_study": "_checks.evidence.alone",
    "assumptions": "_checks.evidence.alone",
    "placebos": "_checks.evidence.alone",
    "breakdown": "_checks.evidence.breakdown",
    "export": "_exchange.export",
    "import_draws": "_exchange.importing",
    "simulate": "_fit.simulation",
    "Simulation": "_fit.simulation",
    "interpret": "_interpret.interpretation",
    "Interpretation": "_interpret.interpretation",
    "scenario": "_interpret.scenario",
    "Scenario": "_interpret.scenario",
    "averted": "_interpret.averted",
    "report": "_report.report",
    "Report": "_report.report",
    "doctor": "_installation",
    "precompile": "_installation",
    "regress": "_regression.ensemble",
    "Ensemble": "_regression.ensemble",
    "compare_methods": "_regression.compare",
    "Regression": "_study.regression",
    "validate": "_checks.validation",
    "Validation": "_checks.validation_result",
    "sensitivity": "_checks.sensitivity",
    "Sensitivity": "_checks.sensitivity_result",
    "check_design": "_checks.design",
    "DesignCheck": "_checks.design_result",
    "Checks": "_study.checks",
    "Runner": "_runner.settings",
    "status": "_checks.folders",
    "resume": "_analysis.resuming",
    "sbatch": "_checks.folders",
}
_MODULES = ("priors", "delays", "plot")
__all__ = [*_HOME, *_MODULES]


def __getattr__(name: str) -> Any:
    spare_address_space()
    if name in _MODULES:
        return import_module(f"npistan.{name}")
    if name not in _HOME:
        raise AttributeError(f"module 'npistan' has no attribute {name!r}")
    return getattr(import_module(f"npistan.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
