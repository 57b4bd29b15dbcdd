//! Runs the recipes of docs/rfc3161.md as they stand there.

use super::signer;
use crate::*;

const BOUNCY_CASTLE: &str = "/usr/share/java/bcpkix.jar:/usr/share/java/bcprov.jar:/usr/share/java/bcutil.jar";

/// A code block of the page.
#[derive(Debug)]
pub struct Block {
    language: String,
    code: String,
}

/// The blocks under a heading. A client's first block gets a token, and the others verify it.
pub fn recipe(heading: &str) -> Vec<Block> {
    let page = std::fs::read_to_string(repository("docs/rfc3161.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.lines().next() == Some(heading));
    let mut blocks = Vec::new();
    for fenced in section.unwrap_or_else(|| panic!("the page lacks {heading}")).split("```").skip(1).step_by(2) {
        let (language, code) = fenced.split_once('\n').unwrap();
        blocks.push(Block { language: language.into(), code: code.into() });
    }
    blocks
}

/// Someone who has followed "Before you start", and the authority that they use.
pub struct Reader {
    pub server: Server,
    pub site: Site,
    _own_crl: signer::CrlServer,
    _cards: Option<Cards>,
}

impl Reader {
    /// With the authority that `make run` gives, whose certificate names no CRL.
    pub fn of_default_authority() -> Self {
        let site = Site::empty();
        site.run("init --dir d --origin notary.test").ok();
        Self::start(site, 0, None)
    }

    pub fn of_software_key(arguments: &str) -> Self {
        Self::of_new_key(Site::new(""), arguments, None)
    }

    pub fn of_softhsm() -> Self {
        let site = Site::with_hsm();
        site.init("").ok();
        site.configure("pin_file = '../pin'");
        Self::of_new_key(site, Site::SOFTHSM, None)
    }

    pub fn of_card() -> Self {
        let cards = Cards::new(1);
        let site = Site::beside(&cards);
        site.init("").ok();
        site.configure("pin_file = '../pin'");
        // The virtual card is slow to find longer primes.
        let key = format!("--card {} --pin-file pin --admin-pin-file admin-pin --algorithm rsa2048", cards.ident(0));
        Self::of_new_key(site, &key, Some(cards))
    }

    /// With a P-256 key that serves only enrolled users, after following "Authenticated access".
    pub fn with_access_token() -> Self {
        let site = Site::new("");
        site.configure("access = 'authenticated'");
        let token = site.run("access add --dir d reader --role client --token").ok();
        site.set("ACCESS_TOKEN", token.trim());
        let reader = Self::of_new_key(site, "--algorithm p256", None);
        reader.run(&recipe("openssl")[0]).gives(22, "401");
        reader.follow("Authenticated access");
        reader
    }

    fn of_new_key(site: Site, arguments: &str, cards: Option<Cards>) -> Self {
        let port = free_port();
        site.configure(&format!("public_url = 'http://127.0.0.1:{port}'"));
        site.add_token_key(arguments);
        Self::start(site, port, cards)
    }

    fn start(site: Site, port: u16, cards: Option<Cards>) -> Self {
        site.set("no_proxy", "127.0.0.1");
        site.set("CLASSPATH", BOUNCY_CASTLE);
        // These halve the cost of a short run.
        site.set("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC");
        let reader =
            Self { server: site.serve_at(port, "--dir d"), _own_crl: signer::equip(&site), site, _cards: cards };
        reader.follow("Before you start");
        reader
    }

    /// Runs a section that sets `TSA`, which then stays set.
    fn follow(&self, heading: &str) {
        self.site.sh(&format!("{}printf %s \"$TSA\" >address", recipe(heading)[0].code)).ok();
        assert!(self.site.text("address").starts_with(&self.server.url));
        self.site.set("TSA", self.site.text("address"));
    }

    pub fn run(&self, block: &Block) -> Outcome {
        let (program, file) = match block.language.as_str() {
            "sh" => return self.site.sh(&block.code),
            "java" => ("java", "Recipe.java"),
            "python" => ("python3", "recipe.py"),
            "js" => ("node", "recipe.mjs"),
            other => panic!("nothing runs {other}"),
        };
        self.site.write(file, &block.code);
        self.site.sh(&format!("{program} {file}"))
    }

    /// Runs a client's first block, which must add to the log.
    #[track_caller]
    pub fn get_token(&self, client: &str) {
        let before = self.server.size();
        self.run(&recipe(client)[0]).ok();
        assert!(self.server.size() > before, "{client} added no entry");
    }

    /// Runs a client's other blocks, up to the first that fails.
    pub fn verify(&self, client: &str) -> Outcome {
        let blocks = recipe(client);
        let mut outcome = self.run(&blocks[1]);
        for block in &blocks[2..] {
            if outcome.status == 0 {
                outcome = self.run(block);
            }
        }
        outcome
    }

    #[track_caller]
    pub fn get_and_verify(&self, clients: &[&str]) {
        for client in clients {
            self.get_token(client);
            self.verify(client).ok();
        }
    }

    /// Replaces `root.pem` with the root of another authority of the same name.
    pub fn trust_another_root(&self) {
        let other = Site::new("");
        other.add_token_key("--algorithm p256");
        self.site.write("root.pem", other.serve("").get("/v1/rfc3161/root").text(200));
    }
}
