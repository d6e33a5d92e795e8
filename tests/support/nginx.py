"""Real nginx, running the configuration that the docs give."""

from tests.support.processes import ROOT, Daemon, free_port, program


def gate_proxy(directory, roomkey_port, upstream_port):
    port = free_port()
    server = (ROOT / "docs/nginx.conf").read_text()
    for documented, actual in ((8080, port), (8000, roomkey_port), (7880, upstream_port)):
        server = server.replace(f"127.0.0.1:{documented}", f"127.0.0.1:{actual}")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = "".join(f"{kind}_temp_path {directory}/{kind};" for kind in kinds)
    config = directory / "nginx.conf"
    config.write_text(
        f"daemon off; pid {directory}/nginx.pid; events {{}} http {{ {temporary}\n{server} }}"
    )
    return Daemon([program("nginx"), "-e", "stderr", "-c", config], port, directory / "nginx.log")
