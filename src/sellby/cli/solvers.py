"""`sellby solvers`."""


def solvers() -> None:
    """List the solvers that are installed, and how to get the rest."""
    from sellby.reports.words import columns
    from sellby.solvers.api import find_solver, known_backends

    route = find_solver("ipopt").backend.name
    rows = [("name", "status", ""), ("ipopt", "installed", f"the default; here it means {route}")]
    ipopt_first = sorted(known_backends().items(), key=lambda item: "ipopt" not in item[0])
    for name, backend in ipopt_first:
        versions = backend.versions()
        if versions is None:
            status, detail = "missing", f"to install: {backend.install}"
        else:
            status = "installed"
            detail = ", ".join(f"{package} {version}" for package, version in versions.items())
        rows.append((name, status, backend.summary))
        rows.append(("", "", f"  {detail}"))
    print(columns(rows, left=(0, 1, 2), indent=""))
    print("\n--solver also takes the name of any other Pyomo solver, or a profile such as")
    print("solvers/ipopt-lbfgs.toml.")
