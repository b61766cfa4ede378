//! The operator sets the number of threads that answer requests.

use crate::harness::{Directory, Gateway, Kind};

#[test]
fn the_environment_sets_the_number_of_threads() {
    let directory = Directory::new(Kind::OpenLdap);
    let with_threads = |count| Gateway::builder(&directory).env("TOKIO_WORKER_THREADS", count);

    for count in ["3", "5"] {
        let line = with_threads(count).start().wait_for_log("listening on");
        assert!(line.contains(&format!("worker_threads={count}")), "{line}");
    }

    for count in ["0", "many"] {
        let (status, output) = with_threads(count).run(&["serve"]);
        assert_eq!(status.code(), Some(2), "{output}");
        assert!(output.contains("TOKIO_WORKER_THREADS"), "{output}");
    }
}
