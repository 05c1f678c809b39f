"""Small meshed grids, written as MATPOWER files."""

TRIANGLE = ({"ends": (1, 2)}, {"ends": (2, 3)}, {"ends": (1, 3), "rating": 80})
CHEAP_AND_DEAR = ({"bus": 1, "cost": (0, 10, 0)}, {"bus": 2, "cost": (0, 30, 0)})


def _generator(bus, cost, low=0, high=300, status=1):
    """A cost is a polynomial's coefficients, or pairs of power and cost."""
    numbers = [number for point in cost for number in point] if isinstance(cost[0], tuple) else list(cost)
    row = [1 if len(numbers) > len(cost) else 2, 0, 0, len(cost), *numbers, *[0] * (8 - len(numbers))]
    return f"{bus} 0 0 200 -200 1 100 {status} {high} {low}", " ".join(map(str, row))


def _branch(ends, x=0.1, rating=0, tap=0, shift=0, angle=360, status=1):
    return f"{ends[0]} {ends[1]} {x / 20} {x} 0 {rating} 0 0 {tap} {shift} {status} {-angle} {angle}"


def write_case(folder, loads=(0, 0, 150), generators=CHEAP_AND_DEAR, branches=TRIANGLE, sources=(1,)):
    """In the triangle, line 1–3 carries 2/3 of bus 1's output and 1/3 of bus 2's."""
    kinds = {unit["bus"]: 2 for unit in generators} | dict.fromkeys(sources, 3)
    units, costs = zip(*(_generator(**unit) for unit in generators), strict=True)
    tables = {
        "bus": [f"{bus} {kinds.get(bus, 1)} {load} 0 0 0 1 1 0 230 1 1.1 0.9" for bus, load in enumerate(loads, 1)],
        "gen": units,
        "gencost": costs,
        "branch": [_branch(**branch) for branch in branches],
    }
    text = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + "\n];\n" for name, rows in tables.items())
    (folder / "grid.m").write_text(f"function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = 100;\n{text}")
    return folder / "grid.m"
