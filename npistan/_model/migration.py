"""Stan sources that earlier releases stored, brought to the form that models have today.

Those sources took bases, lags and patterns from Python, and declared no roles. The migration writes
into the source what they were then, so nothing else in npistan knows of them. Its numbers are those
of the stored fits, and must never follow a change to a shipped model.
"""

import re
from collections.abc import Mapping

import tomli_w

from npistan._engine.stan.program import Program
from npistan._model.header import ROLE, header_text
from npistan._system import shipped

ROLES: dict[str, dict[str, object]] = {
    "r0": {"role": "r0"},
    "r0_mean": {"role": "r0_mean"},
    "r0_sd": {"role": "scale"},
    "gi_mean": {"role": "generation_mean"},
    "gi_sd": {"role": "generation_sd"},
    "delay_mean": {"role": "delay_mean"},
    "delay_dispersion": {"role": "scale"},
    "dispersion": {"role": "scale", "nuisance": True},
    "weekday_effect": {"nuisance": True},
    "latent": {"role": "nodes"},
    "seed": {"like": "seed_mean"},
    "fatality_ratio": {"role": "ratio", "nuisance": True},
    "infection_noise": {"nuisance": True},
    "outcome_share": {"role": "share"},
    "share_sd": {"role": "share_sd"},
    "share_z": {"role": "share_z"},
    "log_imports": {"log_of": "imports"},
    "background": {"role": "background", "nuisance": True},
    "onset": {"nuisance": True, "simulated": 0},
    "weekly_sd": {"nuisance": True, "start": 0.9},
    "start_up_sd": {"nuisance": True, "start": 0.9},
    "clumping": {"nuisance": True, "start": 0.95},
    "share_drift_sd": {"nuisance": True, "start": 0.99},
    "share_drift": {"process": "share"},
    "late": {"process": "counts"},
    **{name: {"nuisance": True} for name in ("late_ratio", "chance", "start_up")},
    **{f"{name}_drift_sd": {"nuisance": True} for name in ("shared", "smooth", "rough")},
}
# Data that are now transformed data: their definitions, in order, and the data that those take.
BASES = {
    "n_smooth_knots": "= n_smooth_path_knots(n_days, 28);",
    "smooth_basis": "= smooth_path_basis(n_days, 28);",
    "n_walk_knots": "= n_walk_path_knots(n_days, 14);",
    "walk_basis": "= sqrt(2) * walk_path_basis(n_days, 14);",
    "n_calendar_knots": "= n_smooth_path_knots(n_calendar_days, 28);",
    "calendar_basis": "= smooth_path_basis(n_calendar_days, 28);",
    "n_onsets": "= 2;",
    "onset_basis": """= falling_basis(n_calendar_days,
        [21, 35]' + n_lead_days + min(calendar_day[ : , 1]) - 1, [14, 14]');""",
    "import_bend": "= 6 * usual_imports;",
    "is_import_day": "= 1 - falling_basis(n_days, [n_lead_days + 28]', [1]')[1];",
    "n_waves": "= season_peak < 0 ? 2 : 1;",
    "waves": """; for (k in 1 : n_waves)
        waves[k] = sin(lagged(latitude_by_date, date_of_day, 0) * pi() / 180) / sin(pi() / 4)
          .* cos(2 * pi() * (day_of_year - fmax(season_peak, 0)) / 365.25
                 - (k - 1) * pi() / 2);""",
    "variant_at_infection": """= rep_matrix(0, n_regions, n_days); for (day in -3 : 3)
        variant_at_infection
          += lagged(variant_share_by_date, date_of_day, day - usual_delay[1]) / 7;""",
    "protected_share": "= lagged(vaccinated_share_by_date, date_of_day, 14);",
    "n_share_knots": "= n_walk_path_knots(n_weeks, 2);",
    "share_basis": "= sqrt(2) * walk_path_basis(n_weeks, 2);",
    "n_start_ups": "= 4;",
    "start_up_basis": "= falling_basis(n_weeks, [1, 2, 3, 5]', [1, 2, 3, 5]');",
    "start_up_fade": "= falling_basis(n_weeks, [6]', [6]')[1];",
    "row_size": """; for (o in 1 : n_outcomes) {
        vector[n_regions] level = log(quiet_count[ : , o] + 1.0 / 7);
        row_size[(n_series * (o - 1) + 1) : (n_series * o)]
          = exp(level - mean(level))[series_region]; }""",
    "log_tests": """= rep_matrix(0, n_series * n_outcomes, n_weeks); if (has_testing) {
        matrix[n_regions, n_weeks] weekly
          = log(weekly_means(lagged(tests_by_date, date_of_day, 0), n_weeks));
        for (s in 1 : n_series) log_tests[n_series * (cases_outcome - 1) + s]
          = weekly[series_region[s]]
          - mean(log(tests_by_date[series_region[s], fitted_dates[1] : fitted_dates[2]])); }""",
    "protected_by_week": """; for (o in 1 : n_outcomes)
        protected_by_week[(n_series * (o - 1) + 1) : (n_series * o)] = weekly_means(
          lagged(vaccinated_share_by_date, date_of_day, 14 + usual_delay[o]), n_weeks
        )[series_region];""",
}
# The first release computed R by pattern. Each region-day is now a pattern of its own.
EACH_PATTERN = "; for (t in 1 : n_days) for (c in 1 : n_regions)"
PATTERNS = {
    "n_patterns": "= n_regions * n_days;",
    "pattern_at": "= series_at;",
    "noise_pattern": "= noise_cell;",
    "pattern_region": f"{EACH_PATTERN} pattern_region[n_regions * (t - 1) + c] = c;",
    "pattern_day": f"{EACH_PATTERN} pattern_day[n_regions * (t - 1) + c] = t;",
    "pattern_active": f"{EACH_PATTERN} pattern_active[n_regions * (t - 1) + c] = active[c, t];",
    "pattern_days_active": f"""{EACH_PATTERN} for (i in 1 : n_npis) {{
        int at = n_regions * (t - 1) + c;
        pattern_days_active[at, i] = 0;
        if (t > 1 && active[c, t, i] > 0) if (active[c, t - 1, i] > 0)
          pattern_days_active[at, i] = pattern_days_active[at - n_regions, i] + 1; }}""",
    "shared_rate": "; for (o in 1 : n_outcomes) shared_rate[ : , o] = reporting_rate[o, 1]';",
    "use_counts": "= centred;",
    "anchor_day": "= min(max(first_noisy, n_lead_days + 1), n_days);",
}
OFFERED = Program("""data {
    int n_lead_days, n_calendar_days, n_dates, cases_outcome;
    real usual_imports, season_peak;
    array[2] int fitted_dates;
    array[n_outcomes] int usual_delay;
    array[n_regions, n_days] int calendar_day, date_of_day;
    matrix[n_regions, n_days] day_of_year;
    matrix[n_regions, n_outcomes] quiet_count;
    matrix[n_regions, n_dates] latitude_by_date, variant_share_by_date;
    matrix[n_regions, n_dates] vaccinated_share_by_date, tests_by_date;
    array[n_regions] matrix[n_days, n_npis] active;
    array[n_series * n_days] int series_at;
    array[n_noise] int noise_cell;
    array[n_outcomes] matrix[n_series, n_rate_days] reporting_rate;
}""").declared("data")
# What the header of ``general`` left to Python.
GENERAL = {
    "terms.season = {": " optional.latitude = 45 ",
    "terms.testing = {": ' needs_outcome = "cases",',
    "terms.waning_immunity = {": ' needs_term = "immunity", simulated = false,',
    "terms.immunity = {": " simulated = false,",
} | dict.fromkeys(
    [f"terms.{name} = {{" for name in ("behaviour", "background", "incomplete_days", "start_up")],
    " simulated = false ",
)
POSITIVE = "noise_sd|effect_sd|share|infection_noise|seed_mean|ifr_noise|fatality_ratio"


def migrated(program: Program) -> Program:
    """A program of today is returned as it is."""
    data, header = program.declared("data"), header_text(program)
    if "n_patterns" in data:
        return _without_patterns(program)
    has_roles = bool(ROLE.search(program.source)) or "roles." in header
    if has_roles and not set(BASES) & set(data):
        return program
    roles = {} if has_roles else dict(ROLES)
    for name, own in program.declared("parameters").items():
        if own.sizes and "_knots" in own.sizes[-1]:
            roles.setdefault(name, {"process": "transmission"})
    if 'noise = "walk"' in header and not has_roles:
        roles["latent"] = {"role": "sizes"}
    if 'noise = "weekly"' in header and not has_roles:
        roles["latent"] = {"role": "sizes", "process": "infections"}
        roles["dispersion"] = ROLES["dispersion"] | {"start": 0.02}
        for opening, added in GENERAL.items():
            header = header.replace(opening, opening + added)
        header += "\n infections.own_start = 14"
    return _rebuilt(program, header, roles, BASES)


def _without_patterns(program: Program) -> Program:
    """The first release's names of variables and families also stood for keys of the header."""
    data, header = program.declared("data"), header_text(program)
    columns = [n for n, own in data.items() if own.sizes == ("n_patterns",) and n not in PATTERNS]
    names = {name: f"pattern_{name}" for name in ("active", "days_active", *columns)}
    names |= {"counts": "real_counts", "reporting_rate": "shared_rate"}
    source = re.sub(r"\w+", lambda found: names.get(found[0], found[0]), program.source)
    source = re.sub(rf"lower=(prior_(?:{POSITIVE})\[1\])", r"lower=fmax(0, \1)", source)
    implied = {
        'generation = "weights"': "w" in program.declared("transformed parameters"),
        'seeding = "first_count"': "seeding" in data,
        'noise_on = "log_r"': re.search('family = "(noisy-r|renewal)"', header),
        "early_nodes = true": "early_day" in data,
        "true_scale = true": "ifr" in data,
        "one_calendar = true": True,
    }
    header += "".join(f"\n infections.{line}" for line, holds in implied.items() if holds)
    roles = dict(ROLES)
    if "alpha_z" in program.declared("parameters"):
        roles["effect_sd"] = {"role": "spread"}
    if 'noise = "walk"' in header:  # its nodes were the walk's levels, which start at 0
        del roles["latent"]
    by_day = [f"matrix[n_regions, n_days] {name};" for name in columns]
    definitions = PATTERNS | {names[name]: f"= to_vector({name});" for name in columns}
    return _rebuilt(Program(source, program.name), header, roles, definitions, *by_day)


def _rebuilt(
    program: Program,
    header: str,
    roles: Mapping[str, Mapping[str, object]],
    definitions: Mapping[str, str],
    *more_data: str,
) -> Program:
    """With the data that have ``definitions`` moved to the transformed data."""
    data, parameters = program.declared("data"), program.declared("parameters")
    for name in (name for name in roles if name in parameters):
        lines = tomli_w.dumps(roles[name]).splitlines()
        header += "".join(f"\n roles.{name}.{line}" for line in lines)
    moved = "\n".join(f"{data[n].text} {text}" for n, text in definitions.items() if n in data)
    words = set(re.findall(r"\w+", moved))
    words |= {"n_dates"} if "date_of_day" in words else set()
    kept = [own for name, own in data.items() if name not in definitions]
    kept += [own for name, own in OFFERED.items() if name in words and name not in data]
    blocks = {"functions": "", "data": "", "transformed data": ""} | program.blocks
    blocks["data"] = "\n".join([*(f"{own.text};" for own in kept), *more_data])
    blocks["transformed data"] = f"{moved}\n{blocks['transformed data']}"
    if set(BASES) & set(data) and "smooth_path_basis" not in blocks["functions"]:
        for name in ("bases", "dates"):
            blocks["functions"] += Program.read(shipped("stan") / f"functions/{name}.stan").source
    source = "".join(f"//!{line}\n" for line in header.splitlines())
    source += "".join(f"{name} {{\n{body}\n}}\n" for name, body in blocks.items())
    return Program(source, program.name)
