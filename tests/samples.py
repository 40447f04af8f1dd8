"""Data that the tests share. Nothing here is made by the package under test."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

TESTS = Path(__file__).parent
REFERENCE, MODELS = TESTS / "reference", TESTS.parent / "models"
# Licensed data sets that the project does not carry. Tests that need them skip where the folder is absent.
EXTERNAL_DATA = Path(__file__).parents[2] / "shared" / "data"

PAPER = {
    "formula": "y ~ x1 + x2 + x1:d + x2:d",
    "inefficiency": "z1 + d",
    "treatment": "d ~ x1 + x2 + z1 + w1 + w2",
}
RICE_INPUTS = "log(size) + log(seed) + log(urea) + log(totlabor)"
RICE = {
    "formula": f"log(goutput) ~ {RICE_INPUTS} + bimas",
    "inefficiency": "bimas + log(size)",
    "treatment": f"bimas ~ {RICE_INPUTS} + region",
    "treated": ["yes", "mixed"],
}
ZAMBIA_INPUTS = "ln_Labour + ln_Fertilizer_ha + ln_Farm_size + ln_Other_costs"
ZAMBIA = {
    "formula": f"ln_Output ~ {ZAMBIA_INPUTS} + CA",
    "inefficiency": "CA + Education",
    "treatment": f"CA ~ {ZAMBIA_INPUTS} + Education + Perception + Distance_to_market + Number_of_extension_contacts",
}


def simulated_farms(n, rho_u=0.5, seed=0, rho_v=0.5, delta_d=0.0):
    """A simulated sample of the paper's design, with each row's true efficiency."""
    rng = np.random.default_rng(seed)
    x1, x2, z1, w1, latent = np.sqrt(0.5) * (rng.standard_normal(n) + rng.standard_normal((5, n)))
    eta, noise, slack = rng.standard_normal((3, n))
    w2 = (latent > 0.5).astype(int)
    d = (-0.1 + 0.31623 * (x1 + x2 + z1 + w1) + w2 + eta >= 0).astype(int)
    u0 = np.sqrt(np.pi / (np.pi - 2)) * np.abs(rho_u * eta + np.sqrt(1 - rho_u**2) * slack)
    u = u0 * np.exp(delta_d * d)
    y = 0.41359 * (x1 + x2) * (1 + d) + rho_v * eta + np.sqrt(1 - rho_v**2) * noise - u
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "z1": z1, "w1": w1, "w2": w2, "d": d, "true_te": np.exp(-u)})


def external_data(name):
    if not (EXTERNAL_DATA / name).exists():
        pytest.skip(f"{name} is licensed data that the project does not carry")
    return pd.read_csv(EXTERNAL_DATA / name)


def field_variant(name):
    """What `variant` gives, for the models of fieldwork."""
    cases = json.loads((REFERENCE / "field_variants.json").read_text())
    return pd.read_csv(REFERENCE / "field_variants_data.csv"), cases[name]


def variant(name):
    """Simulated rows, and a model's log-likelihoods and efficiencies on them, by quadrature of its definition."""
    return pd.read_csv(REFERENCE / "variants_data.csv"), json.loads((REFERENCE / "variants.json").read_text())[name]
