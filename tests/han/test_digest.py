import asyncio
import hashlib
import re
import shutil

import httpx
import pytest
from aiohttp import web
from playwright.async_api import async_playwright

from han import digest_nonces, guessing
from han.digest import Challenge, DigestAuthenticator, password_hashes
from profiles.refusal import TooFast

REALM = "smgw"
PASSWORDS = {"anna": 'Grüße: "5 €"', "ben": "another one"}


class Site:
    def __init__(self, allow_md5=False):
        self.now = 1000.0
        hashes = {user: password_hashes(user, REALM, word) for user, word in PASSWORDS.items()}
        self.digest = DigestAuthenticator(
            REALM, hashes.get, allow_md5=allow_md5, monotonic=lambda: self.now
        )
        self.statuses = []

    def nonce(self):
        with pytest.raises(Challenge) as challenge:
            self.digest.authenticate("GET", "/", None, "anywhere")
        return re.search('nonce="(.*?)"', challenge.value.headers[0])[1]

    def ask(self, user="anna", password=None, *, nonce=None, nc=1, remote="home", **request):
        """The user's name, "wrong", "stale", or the seconds to wait."""
        nonce, algorithm = nonce or self.nonce(), request.get("algorithm", "SHA-256")

        def h(text):
            return hashlib.new(algorithm.replace("-", ""), text.encode()).hexdigest()

        secret = h(f"{user}:{REALM}:{password or PASSWORDS[user]}")
        response = h(f"{secret}:{nonce}:{nc:08x}:c:auth:{h('GET:/')}")
        header = (
            f'Digest username="{user}", realm="{REALM}", uri="/", algorithm={algorithm}, '
            f'nonce="{nonce}", nc={nc:08x}, cnonce="c", qop=auth, response="{response}"'
        )
        try:
            method, target = request.get("method", "GET"), request.get("target", "/")
            return self.digest.authenticate(method, target, header, remote)
        except Challenge as challenge:
            return "stale" if "stale=true" in challenge.headers[0] else "wrong"
        except TooFast as refusal:
            assert f"{refusal.retry_after_s} s" in str(refusal)
            return refusal.retry_after_s

    async def handle(self, request):
        try:
            user = self.digest.authenticate(
                request.method, request.raw_path, request.headers.get("Authorization"), "home"
            )
        except Challenge as challenge:
            self.statuses.append(401)
            headers = [("WWW-Authenticate", value) for value in challenge.headers]
            return web.Response(status=401, headers=headers, text="no")
        self.statuses.append(200)
        return web.Response(text=user)


@pytest.fixture
def site():
    return Site()


@pytest.fixture(params=[False, True], ids=["sha256", "also-md5"])
async def served(request):
    site, app = Site(allow_md5=request.param), web.Application()
    app.router.add_get("/{rest:.*}", site.handle)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    site.url = f"http://127.0.0.1:{runner.addresses[0][1]}/v1/log?from=2027-01-11T06%3A30&a=b,c"
    yield site
    await runner.cleanup()


async def test_curl(served):
    for password, expected in ((PASSWORDS["anna"], b"anna"), ("wrong", b"no")):
        curl = await asyncio.create_subprocess_exec(
            *("curl", "-s", "--noproxy", "*", "--digest", "-u", f"anna:{password}", served.url),
            stdout=asyncio.subprocess.PIPE,
        )
        assert (await curl.communicate())[0] == expected


async def test_httpx_reuses_a_nonce_and_renews_it_unasked(served):
    auth = httpx.DigestAuth("anna", PASSWORDS["anna"])
    async with httpx.AsyncClient(auth=auth, trust_env=False) as client:
        for served.now in (1000, 1001, 1001 + digest_nonces.LIFETIME_S):
            assert (await client.get(served.url)).text == "anna"
    assert served.statuses == [401, 200, 200, 401, 200]


@pytest.mark.parametrize("served", [False], indirect=True)
async def test_chromium_with_parallel_requests(served):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = await browser.new_page(
            http_credentials={"username": "anna", "password": PASSWORDS["anna"]}
        )
        await page.goto(served.url)
        burst = "Promise.all([...Array(30).keys()].map(n => fetch('/' + n).then(r => r.text())))"
        assert await page.evaluate(burst) == ["anna"] * 30
        served.now += digest_nonces.LIFETIME_S + 1
        assert await page.evaluate(burst) == ["anna"] * 30
        await browser.close()


def test_each_count_works_once_in_any_order(site):
    nonce = site.nonce()
    answers = [site.ask(nonce=nonce, nc=nc) for nc in (3, 1, 2, 3, 1, 2**32 - 1, 4)]
    assert answers == ["anna"] * 3 + ["stale"] * 2 + ["anna", "stale"]


def test_an_answer_is_bound_to_its_method_and_target(site):
    assert [site.ask(method="POST"), site.ask(target="/other")] == ["wrong"] * 2


def test_a_nonce_that_is_old_altered_or_from_before_a_restart_is_stale(site):
    nonce = site.nonce()
    assert site.ask(nonce=nonce) == "anna"
    for other in (Site().nonce(), nonce.upper(), "1" + nonce[1:], nonce[:-2], "ü"):
        assert site.ask(nonce=other) == "stale"
    site.now += digest_nonces.LIFETIME_S + 1
    assert site.ask(nonce=nonce, nc=2) == "stale"
    assert site.ask(password="guess", nonce=nonce, nc=3) == "wrong"


def test_a_nonce_that_was_crowded_out_cannot_be_replayed(site, monkeypatch):
    monkeypatch.setattr(digest_nonces, "MAX_SESSIONS", 2)
    nonces = [site.nonce() for _ in range(3)]
    assert [site.ask(nonce=nonce) for nonce in nonces * 2] == ["anna"] * 3 + ["stale"] * 3
    assert site.ask() == "anna"


def test_md5_only_if_switched_on(site):
    assert site.ask(algorithm="MD5") == "wrong"
    assert Site(allow_md5=True).ask(algorithm="MD5") == "anna"


@pytest.mark.parametrize("user", ["anna", "nobody"])
def test_guessing_is_slowed_alike_for_users_who_exist_and_those_who_do_not(site, user):
    assert [site.ask(user, "guess", remote=f"host {n}") for n in range(7)] == ["wrong"] * 5 + [5, 5]
    waits = [5]
    for _ in range(7):
        site.now += waits[-1]
        assert site.ask(user, "guess") == "wrong"
        waits.append(site.ask(user, PASSWORDS["anna"]))
    assert waits == [5, 10, 20, 40, 80, 160, 300, 300]
    assert site.ask("ben") == "ben"


def test_an_address_that_tries_many_names_is_slowed_even_if_it_knows_one_password(site):
    for number in range(guessing.TRIES_PER_ADDRESS):
        assert site.ask("ben") == "ben"
        assert site.ask(f"user{number}", "guess") == "wrong"
    assert [site.ask("one-more", "guess"), site.ask(remote="elsewhere")] == [5, "anna"]


def test_a_login_excuses_ones_own_typos_but_not_guesses_from_elsewhere(site):
    for _ in range(20):
        assert [site.ask(password="typo"), site.ask()] == ["wrong", "anna"]
    for _ in range(guessing.TRIES_PER_NAME):
        assert [site.ask(), site.ask(password="guess", remote="street")] == ["anna", "wrong"]
    assert site.ask(password="guess", remote="street") == 5


def test_sessions_that_poll_go_on_while_somebody_guesses(site):
    nonces = [site.nonce() for _ in range(5)]
    for second in range(1, 200):
        site.now += 1
        assert {site.ask(nonce=nonce, nc=second) for nonce in nonces} == {"anna"}
        last_guess = site.ask(password="guess", remote="street")
    assert isinstance(last_guess, int)


def test_a_sessions_nonce_is_no_way_round_the_wait(site):
    nonce = site.nonce()
    site.ask(nonce=nonce)
    answers = [site.ask(password="guess", nonce=nonce, nc=nc) for nc in range(2, 8)]
    assert answers == ["wrong"] * 5 + [5]


def test_a_new_password_ends_the_wait(site):
    for _ in range(guessing.TRIES_PER_ADDRESS):
        site.now += guessing.LONGEST_WAIT_S
        site.ask(password="forgotten")
    assert site.ask() == guessing.LONGEST_WAIT_S
    site.digest.clear_lockout("anna")
    assert site.ask() == "anna"


def test_a_flood_of_names_is_bounded_and_frees_nobody(site, monkeypatch):
    monkeypatch.setattr(guessing, "MAX_TRACKED", 10)
    for _ in range(guessing.TRIES_PER_NAME):
        site.ask(password="guess")
    for number in range(50):
        site.ask(f"user{number}", "guess", remote=f"host {number}")
    assert len(site.digest._brake._names.failures) == 10
    assert site.ask(password="guess", remote="new") == 5


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("Basic YW5uYTp4", "only the Digest scheme"),
        ("Digest", "username is missing"),
        ('Digest username="anna', "name=value"),
        ('Digest username="anna", Username="ben"', "distinct"),
        ("Digest " + "a" * 9000, "too long"),
        ("Digest username=a,uri=/,nonce=n,qop=auth,nc=-1,cnonce=c,response=00", "nc must be hex"),
        ("Digest username=a,uri=/,nonce=n,qop=auth-int,nc=1,cnonce=c,response=00", "qop must"),
    ],
    ids=range(7),
)
def test_a_malformed_header_is_challenged_with_the_cause(site, header, cause):
    with pytest.raises(Challenge, match=cause):
        site.digest.authenticate("GET", "/", header, "home")
