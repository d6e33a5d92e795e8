"""How long the admin takes with a lot stored."""

import time
from statistics import median


def report_keys(server):
    server.sign_in_by_form()
    for page in ("", "keys/apikey/", "keys/apikey/?q=nothing", "playground/"):
        print(f"/admin/{page} with 100,000 keys: {_milliseconds(server, page)} ms")


def report_token_log(server, database):
    fill = "import tests.benchmarks.fill as f; f.token_log(990_000)"
    key_id = server.run("shell", "-v0", "-c", fill).strip()
    server.sign_in_by_form()
    terms = {"all": "", "person": "PERSON-7", "room": "room-7", "key": key_id}
    terms |= {"token": "token-7", "no match": "persn-7", "busy person": "busy"}
    times = (
        f"{name} {_milliseconds(server, f'tokens/loggedtoken/?q={term}')}"
        for name, term in terms.items()
    )
    print(f"Searching a million logged tokens on {database}, in ms: {', '.join(times)}")


def _milliseconds(server, page):
    times = []
    for _ in range(5):
        started = time.perf_counter()
        assert server.http.get(f"/admin/{page}").status_code == 200
        times.append(time.perf_counter() - started)
    return round(median(times) * 1000)
