"""The places in the source where a message gives an argument a value, and those that no case follows."""

import ast
import sys
from functools import cache

from samples import TESTS

from bayes_sfa.messages import Call, Option

PACKAGE = TESTS.parent / "bayes_sfa"
#: The reader counts as one place for each of its options.
READER = "io/reading"
#: These make or write the parts, and give no advice.
MACHINERY = ("messages.py", "cli/dialect.py", "findings/record.py")

#: They name the setting that is at fault, or one to leave out.
NO_REMEDY = """
analysis/efficiency/aggregates:_number_of_level:level
analysis/efficiency/distribution:_scores:*
analysis/hypotheses/no_inefficiency:_mixture_of:*
analysis/predictive/replications:from_prior:priors
checks/data/panel:_check_joining:endogeneity
checks/data/panel:_check_joining:unit_effect
checks/data/panel:obstacle_to_differences:endogeneity
checks/data/panel:obstacle_to_differences:unit_effect
design/arguments:_check_classes:classes
design/arguments:_check_dependence:dependence
design/arguments:_check_missing:missing
design/arguments:_check_nearest:ratio
design/arguments:_check_regimes:regimes
design/arguments:_check_unit_effect:unit_effect
design/formula/parsing:parse_formula:*
frontier:_specification_in_words:*
inference/ladder:affordable:*
inference/mle/diagnosis:_sample:priors
inference/mle/solution:checked_cov:cov
inference/mle/solution:refuse_weights:weights
inference/pymc/arguments::law
inference/pymc/arguments::tails
inference/pymc/arguments:check_names:law
inference/pymc/arguments:check_names:tails
io/reading::label_row
model/priors/__init__:require_proper:priors
model/priors/keys:_checked:dependence
report/checked_fit:run_robustness:robustness
results/comparison:journal_table:by_treatment
results/estimate:report:robustness
results/estimate:report:sensitivity
studies/monte_carlo:study_tasks:*
"""
#: They show the form of an argument, with names or numbers that are not the user's.
EXAMPLES = """
analysis/efficiency/distribution:_checked_cuts:cuts
analysis/efficiency/margins:marginal_table:*
analysis/hypotheses/wald:joint:terms
analysis/input_tests:input_table:input_equations
analysis/technology/elasticities:elasticity_table:elasticities
analysis/technology/inputs:scale_weights:test
analysis/technology/productivity:_columns:productivity
analysis/technology/regularity:_conditions:outputs
design/arguments:_input_equations:input_equations
design/arguments:_wrong_type:*
design/arguments:require_treatment:treatment
design/recipe:require_treatment:treatment
linear/sample/descriptives:_stated_columns:columns
model/priors/keys:_checked:sfa.Prior
report/journal/indicators:checked_indicators:indicate
report/journal/stars:checked_levels:stars
"""
#: Remedies that no case follows, and why. This list should only shrink.
NOT_FOLLOWED = {
    "needs a posterior, or several": """
        analysis/predictive/replications:_options_to_try:endogeneity
        analysis/predictive/replications:_options_to_try:unit_effect
        analysis/robustness/conclusions:_untested_selection:endogeneity
        analysis/robustness/conclusions:_untested_selection:unit_effect
        analysis/robustness/conclusions:preferred_arguments:*
        analysis/zero_mass:zero_mass:endogeneity
        checks/fit/linear_gap:_gap_to_within:endogeneity
        checks/fit/mixtures:common_failures:classes
        inference/convergence:_check_divergences:target_accept
        inference/convergence:_check_r_hat:chains
        inference/sampling:_large_sample:engine
        inference/sampling:sample:engine
        model/extensions/base:option:*
        results/endogeneity:_verdict:endogeneity
    """,
    "needs a sampler or an optimiser that fails": """
        analysis/hypotheses/nested_fits:ratio_test:fit_mle
        inference/nuts/engine:by_either_route:engine
        inference/nuts/packing:_check_layout:sample
    """,
    "needs two fits": "analysis/hypotheses/nested_fits:ratio_test:test",
    "is text by the time that it is a table's note": "analysis/technology/productivity:_assumption_notes:transient",
    "needs a fit that ends on one particular boundary": """
        model/extensions/classes:_collapsed:classes
        model/extensions/laws:boundaries:law
        model/extensions/failures:boundaries:tails
    """,
}


def _is_quotation(node, function):
    """Whether an option only repeats the value that its function was given to check."""
    if node.func.id != "Option" or function is None or not isinstance(value := node.args[1], ast.Name):
        return False
    parameters = {argument.arg for argument in (*function.args.args, *function.args.kwonlyargs)}
    return value.id in parameters and value.id in ("value", "values", getattr(node.args[0], "value", None))


def _gives_a_value(node):
    if not isinstance(node, ast.Call) or getattr(node.func, "id", None) not in ("Option", "Call"):
        return False
    values = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
    return any(getattr(value, "value", None) is not ... for value in values)


def _calls(node, function=None):
    if _gives_a_value(node) and not _is_quotation(node, function):
        yield node, function
    for child in ast.iter_child_nodes(node):
        yield from _calls(child, node if isinstance(node, ast.FunctionDef) else function)


def site_name(module, function, name):
    return f"{READER}::{name}" if module.startswith(READER) else f"{module}:{function}:{name}"


def sites_in(module, source):
    """The sites of one module, as module:function:argument. An argument whose name varies is *."""
    return {
        site_name(
            module, getattr(function, "name", ""), node.args[0].value if isinstance(node.args[0], ast.Constant) else "*"
        )
        for node, function in _calls(ast.parse(source))
    }


@cache
def all_sites():
    sites = set()
    for path in PACKAGE.rglob("*.py"):
        name, source = path.relative_to(PACKAGE).as_posix(), path.read_text("utf-8")
        if name not in MACHINERY and ("Option(" in source or "Call(" in source):
            sites |= sites_in(name.removesuffix(".py"), source)
    return sites


def record_origins(patch):
    """Make each `Option` and `Call` remember the module and the function that made it."""
    for kind in (Option, Call):

        def remembering(self, /, *arguments, _init=kind.__init__, **options):
            _init(self, *arguments, **options)
            caller = sys._getframe(1)
            while caller.f_code.co_name.startswith("<") and caller.f_code.co_name != "<module>":  # a comprehension
                caller = caller.f_back
            module = caller.f_globals["__name__"].removeprefix("bayes_sfa.").replace(".", "/")
            vars(self)["origin"] = module, caller.f_code.co_name

        patch.setattr(kind, "__init__", remembering)


def comes_from(part, site):
    module, function, name = site.split(":")
    if name not in ("*", part.name):
        return False
    return not function or getattr(part, "origin", None) == (module, function)  # a constant was made at import
