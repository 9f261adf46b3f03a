"""`sellby solvers`."""


def solvers() -> None:
    """List the solvers that are installed, and how to get the rest."""
    from sellby.reports.words import columns
    from sellby.solvers.registry import find_solver, known_backends

    route = find_solver("ipopt").backend.name
    rows = [("name", "status", ""), ("ipopt", "installed", f"the default; here it means {route}")]
    for name, backend in sorted(known_backends().items(), key=lambda item: "ipopt" not in item[0]):
        versions = backend.versions()
        rows.append((name, "missing" if versions is None else "installed", backend.summary))
        listed = ", ".join(map(" ".join, (versions or {}).items()))
        rows.append(
            ("", "", f"  to install: {backend.install}" if versions is None else f"  {listed}")
        )
    print(columns(rows, left=(0, 1, 2), indent=""))
    print("\n--solver also takes the name of any other Pyomo solver, or a profile such as")
    print("solvers/ipopt-lbfgs.toml.")
