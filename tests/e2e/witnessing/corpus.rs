//! The requests of litewitness's tests. `PGP_NOTARY_SAMPLES` names the folder that holds `witness/`.

use super::*;
use std::path::PathBuf;

/// Each file, and its status. The third is older than the rule that an unknown origin gives 404.
const REQUESTS: [(&str, u16); 9] = [
    ("01-200", 200),
    ("02-403", 403),
    ("03-403", 404),
    ("04-422", 422),
    ("05-422", 422),
    ("06-200", 200),
    ("07-409", 409),
    ("08-200", 200),
    ("09-409", 409),
];

#[test]
#[ignore = "it needs PGP_NOTARY_SAMPLES"]
fn the_requests_of_another_witnesss_tests_get_their_statuses() {
    let folder = PathBuf::from(std::env::var("PGP_NOTARY_SAMPLES").unwrap()).join("witness/add-checkpoint");
    let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let site = Site::new("");
    site.run(&format!("witness add --dir d {}", read("log.vkey"))).ok();
    let server = site.serve("");
    for (name, status) in REQUESTS {
        println!("{name}");
        let request = read(&format!("{name}.request"));
        let reply = server.post(ROUTE, &request).text(status);
        if status == 200 {
            cosigned_time(&site, &format!("{}{reply}", request.split_once("\n\n").unwrap().1));
        }
    }
}
