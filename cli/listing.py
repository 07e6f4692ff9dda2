"""`fairwire list`, which describes the bundled scenarios, studies and rules."""

from . import output

# What `--rule` takes besides the rules in `RULES`, and what each covers.
OTHER_RULES = (
    ("tcp-cubic, tcp-bbr, tcp-reno", "the kernel's TCP, on packets"),
    ("cmp-dual", "α = 1, in `solve`"),
    ("ak-covering", "β = 0, in `solve`"),
    ("dfo-covering", "0 ≤ β < ∞, in `solve`"),
)


def list_() -> None:
    """Describe the bundled scenarios, studies and rules."""
    _list_scenarios()
    output.say("Give options after the name, as in parking-lot,hops=5\n")
    _list_studies()
    output.say("")
    _list_rules()


def _list_scenarios() -> None:
    """Print each bundled scenario with its description and the defaults of its options."""
    from fairwire.topologies import bundled

    rows = []
    for name in bundled.names():
        defaults = [f"{key}={value}" for key, value in bundled.options(name).items()]
        description = bundled.build(name).description
        if defaults:
            description += " Options: " + ",".join(defaults)
        rows.append((name, description))
    output.show_table(["<scenario", "<"], rows)


def _list_studies() -> None:
    """Print each bundled study with its description."""
    from fairwire.experiments.planning.study import STUDIES, read_study

    rows = []
    for name in STUDIES:
        _, settings = read_study(name)
        rows.append((name, settings["description"]))
    output.show_table(["<study", "<"], rows)


def _list_rules() -> None:
    """Print each rule with the values of α that it covers."""
    from fairwire.fairness.rules import RULES

    rows = [(name, rule.alphas) for name, rule in RULES.items()]
    rows.extend(OTHER_RULES)
    output.show_table(["<rule", "<covers"], rows)
