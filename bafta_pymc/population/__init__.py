"""Population growth, from a fertility fit and survival."""

from bafta_pymc.population.growth import Growth, population_growth

__all__ = ["Growth", "population_growth"]
