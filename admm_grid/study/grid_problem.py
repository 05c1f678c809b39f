"""A transmission study's grid and forecast errors in the solvers' units."""

from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, Complex, Index
from admm_grid.errors import InputError
from admm_grid.network.model import Network
from admm_grid.risk.measured import MeasuredTable
from admm_grid.study.document import Key, SettingError
from admm_grid.study.grid_elements import by_generator, by_line
from admm_grid.study.settings import StudySettings
from admm_grid.study.unused_keys import changed_keys
from admm_grid.tables.table import normalised
from admm_grid.transmission.grid import Grid, GridProblem, Wind
from admm_grid.transmission.methods import METHODS
from admm_grid.transmission.settings import TransmissionSettings
from admm_grid.transmission.uncertainty import ForecastErrors, sample_factor
from admm_grid.wording import listed

_FOR_FEEDERS = (
    *(("network", key) for key in ("exempt", "unreachable", "current_limits", "regulators")),
    *((table,) for table in ("inverter", "control", "links", "solver")),
)


def make_problem(network: Network, settings: StudySettings, measured: MeasuredTable | None) -> GridProblem:
    own, operating = settings.transmission, network.operating
    assert own is not None
    assert operating is not None
    _check_method(settings, own)
    network, base = _adjusted(network, settings, own.rating_scale), network.base_mva
    wind_bus = np.array([_bus(network, f.bus, ("wind", n, "bus")) for n, f in enumerate(settings.wind)], dtype=np.intp)
    forecast = np.array([farm.forecast_mw for farm in settings.wind], dtype=float) / base
    load, rows = network.buses.load, None
    if measured:
        rows = measured.split(settings.uncertainty)[0]
        if len(rows) < 2:
            raise SettingError(("uncertainty", "table"), "the table leaves fewer than two rows to plan with.")
        errors, forecast, load = _measured_errors(network, settings, measured, rows, wind_bus, forecast)
    else:
        errors = _stated_errors(network, settings, own, wind_bus, np.nan_to_num(forecast))
    if np.isnan(forecast).any():
        raise SettingError(("wind", int(np.isnan(forecast).argmax())), "forecast_mw is missing.")
    wind = Wind(wind_bus, forecast, np.tan(np.arccos([farm.min_power_factor for farm in settings.wind])))
    grid = Grid(replace(network, buses=replace(network.buses, load=load)), operating, wind, errors)
    return GridProblem(
        grid,
        own,
        settings.risk,
        settings.uncertainty,
        rows,
        line_epsilon=by_line(grid, own.epsilon_by_line, ("transmission", "epsilon_by_line")),
        generator_epsilon=by_generator(grid, own.epsilon_by_generator, ("transmission", "epsilon_by_generator")),
        line_beta=by_line(grid, own.margins.beta_by_line, ("transmission", "margins", "beta_by_line")),
    )


def _check_method(settings: StudySettings, own: TransmissionSettings) -> None:
    if settings.risk.method not in METHODS[own.model]:
        offered = listed(METHODS[own.model], "method", "methods")
        raise SettingError(("risk", "method"), f"the {own.model} model has the {offered}, not {settings.risk.method}.")
    if settings.risk.inverter_epsilon:
        raise SettingError(("risk", "inverter_epsilon"), "a grid has no inverters; use transmission.generator_epsilon.")
    for key, usual in (("bound", "exact"), ("moments", "given")):
        if METHODS[own.model][settings.risk.method] != "robust" and getattr(own, key) != usual:
            cause = f"{key} = '{getattr(own, key)}' needs the dc model, with the method none, gaussian or moment."
            raise SettingError(("transmission", key), cause)
    for key in ("epsilon_by_line", "epsilon_by_generator"):
        if METHODS[own.model][settings.risk.method] != "robust" and getattr(own, key):
            raise SettingError(("transmission", key), f"{key} needs the dc model, with the method gaussian or moment.")
    if own.model != "dc" and own.participation == "optimised":
        cause = f"only the dc model has 'optimised' participation; {own.model} takes 'capacity', 'equal' or 'slack'."
        raise SettingError(("transmission", "participation"), cause)
    if own.moments == "estimated" and settings.uncertainty.samples == 1:
        raise SettingError(("uncertainty", "samples"), "moments cannot be estimated from one sample.")
    changed = [tuple(key.split(".")) for key in changed_keys(settings)]
    for path in _FOR_FEEDERS:
        if any(key[: len(path)] == path for key in changed):
            raise SettingError(path, f"'{path[-1]}' is for feeders; a study with [transmission] does not use it.")


def _bus(network: Network, name: object, key: Key) -> int:
    names = [str(bus).lower() for bus in network.buses.name]
    if str(name).lower() not in names:
        raise SettingError(key, f"there is no bus {name} in {network.name}.")
    return names.index(str(name).lower())


def _adjusted(network: Network, settings: StudySettings, rating_scale: float) -> Network:
    chosen, buses = settings.network, network.buses
    scale = np.full(len(buses.name), chosen.load_scale)
    for bus, factor in chosen.bus_load_scale.items():
        scale[_bus(network, bus, ("network", "bus_load_scale"))] *= factor
    limits = {key: np.full(len(scale), v) for key in ("v_min", "v_max") if (v := getattr(chosen, key)) is not None}
    buses = replace(buses, load=buses.load * scale, **limits)  # type: ignore[arg-type]
    if (crossed := buses.v_min > buses.v_max).any():
        cause = f"the voltage limits leave no range at {listed(np.array(buses.name)[crossed])}."
        raise SettingError(("network",), cause) if limits else InputError(f"{network.name}: {cause}")
    rating = network.branches.rating * (rating_scale if chosen.line_limits else np.inf)
    return replace(network, buses=buses, branches=replace(network.branches, rating=rating))


def _stated_errors(
    network: Network, settings: StudySettings, own: TransmissionSettings, wind_bus: Index, forecast: Array
) -> ForecastErrors:
    from scipy.linalg import block_diag

    stated, base, load = settings.uncertainty, network.base_mva, network.buses.load
    sigma = np.array([farm.sigma_mw for farm in settings.wind], dtype=float) / base
    wind = _correlated(np.where(np.isnan(sigma), stated.pv_sigma * forecast, sigma), stated.pv_correlation)
    if own.covariance is not None:
        wind = _root(own.covariance, len(wind_bus)) / base
    if own.load_zeta and stated.load_sigma:
        raise SettingError(("transmission", "load_zeta"), "give load_zeta or uncertainty.load_sigma, not both.")
    buses = np.flatnonzero((load.real > 0) & bool(own.load_zeta or stated.load_sigma))
    loads = _correlated(stated.load_sigma * load.real[buses], stated.load_correlation)
    if own.load_zeta:
        # Peña-Ordieres et al., section VI-A: random correlations, and a variance of ζ times the load in pu.
        mixing = np.random.default_rng(own.covariance_seed).uniform(-1, 1, (len(buses), len(load)))
        loads = mixing * (np.sqrt(own.load_zeta * load.real[buses]) / np.linalg.norm(mixing, axis=1))[:, None]
    q_per_p = np.r_[np.zeros(len(wind_bus)), load.imag[buses] / load.real[buses]]
    return ForecastErrors(np.r_[wind_bus, buses], block_diag(wind, loads), q_per_p)


def _correlated(sigma: Array, correlation: float) -> Array:
    """A factor of the covariance: each error's own part, and one part common to all."""
    own = np.diag(np.sqrt(1 - correlation) * sigma)
    return np.column_stack([own, np.sqrt(correlation) * sigma]) if correlation else own


def _root(covariance: list[list[float]], farms: int) -> Array:
    key = ("transmission", "covariance")
    if not farms or [len(row) for row in covariance] != [farms] * farms:
        raise SettingError(key, f"the covariance needs a row and a column for each of the {farms} wind farms.")
    matrix = np.array(covariance)
    variances, directions = np.linalg.eigh(matrix)
    if not np.allclose(matrix, matrix.T) or variances[0] < -1e-9 * variances[-1]:
        raise SettingError(key, "the covariance must be symmetric, with no negative eigenvalue.")
    return directions * np.sqrt(np.maximum(variances, 0.0))


def _measured_errors(
    network: Network, settings: StudySettings, measured: MeasuredTable, rows: Index, wind_bus: Index, forecast: Array
) -> tuple[ForecastErrors, Array, Complex]:
    """The table's deviations from the planning rows' means, which become the forecasts that the study does not give."""
    scale, load = settings.uncertainty.table_scale / network.base_mva, network.buses.load.copy()
    columns = dict(zip(zip(measured.site, measured.kind, strict=True), scale * measured.mw, strict=True))
    sites = [normalised(str(bus)) for bus in network.buses.name]
    if missing := [farm for farm, bus in enumerate(wind_bus) if (sites[bus], "pv") not in columns]:
        raise SettingError(("wind", missing[0]), f"the table has no column {sites[wind_bus[missing[0]]]}_wind_mw.")
    buses = np.flatnonzero([(site, "load") in columns for site in sites])
    series = np.array([columns[sites[bus], "pv"] for bus in wind_bus] + [-columns[sites[bus], "load"] for bus in buses])
    if not len(series):
        raise SettingError(("uncertainty", "table"), "no column is named after a bus, as in 5_wind_mw or 5_load_mw.")
    mean = series[:, rows].mean(axis=1)
    usual = np.tan(np.arccos(settings.uncertainty.table_power_factor))
    q_per_p = np.divide(load.imag, load.real, out=np.full(len(load), usual), where=load.real > 0)[buses]
    load[buses] = -mean[len(wind_bus) :] * (1 + 1j * q_per_p)
    deviations = series - mean[:, None]
    errors = ForecastErrors(
        np.r_[wind_bus, buses], sample_factor(deviations[:, rows]), np.r_[np.zeros(len(wind_bus)), q_per_p], deviations
    )
    return errors, np.where(np.isnan(forecast), mean[: len(wind_bus)], forecast), load
