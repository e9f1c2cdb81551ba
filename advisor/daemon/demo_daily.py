"""What the demo adds for the scenario `daily`."""

from typing import Any

# Laid over the example config: read the tariff, and go for the best margin, so that the tariff counts.
TARIFF: dict[str, Any] = {
    "signals": {"gas_tariff": {"node": "nsu=urn:simulator:reformer;s=GAS.PRICE", "critical": False}},
    "prices": {"gas_price": {"value": 75, "signal": "gas_tariff"}},
    "policy": {
        "kind": "expression",
        "maximize": "h2_price * h2_product - gas_price * gas_energy - co2_price * co2_emitted / 1000",
    },
}
