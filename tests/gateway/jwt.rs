//! JWTs from a configured issuer.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use aws_lc_rs::rsa::{self, KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RSA_PKCS1_SHA256};
use aws_lc_rs::{hmac, rand};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, Kind, Reply};

/// A JWT issuer that publishes its keys on loopback, and answers 500 while it has none.
#[derive(Default)]
struct Issuer {
    keys: Mutex<Vec<Value>>,
    fetches: AtomicUsize,
}

impl Issuer {
    /// Starts an issuer, and a gateway that trusts it.
    fn start_with_gateway(directory: &Directory) -> (Arc<Self>, Gateway) {
        let issuer = Arc::new(Self::default());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let client = format!(
            "[clients.idp.jwt]
            issuer = 'https://idp.example/'
            audience = 'scim'
            jwks_url = 'http://{}/keys'
            claims = {{ roles = 'provision' }}",
            listener.local_addr().unwrap()
        );
        let serving = issuer.clone();
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                serving.answer(&socket);
            }
        });

        (issuer, Gateway::builder(directory).config(&client).start())
    }

    fn answer(&self, mut socket: &std::net::TcpStream) {
        // The request's head ends at the first empty line.
        BufReader::new(socket)
            .lines()
            .map_while(Result::ok)
            .find(String::is_empty);
        self.fetches.fetch_add(1, Ordering::SeqCst);

        let keys = self.keys.lock().unwrap();
        let status = if keys.is_empty() { 500 } else { 200 };
        write!(
            socket,
            "HTTP/1.0 {status} -\r\n\r\n{}",
            json!({ "keys": *keys })
        )
        .unwrap();
    }

    fn publish(&self, id: &str) -> rsa::KeyPair {
        let key = rsa::KeyPair::generate(KeySize::Rsa2048).unwrap();
        let PublicKeyComponents::<Vec<u8>> { n, e } = key.public_key().into();
        let jwk = json!({
            "kty": "RSA",
            "use": "sig",
            "kid": id,
            "n": BASE64.encode(n),
            "e": BASE64.encode(e),
        });
        self.keys
            .lock()
            .unwrap()
            .extend([jwk, json!({ "kty": "unheard-of" })]);
        key
    }

    fn publish_jwk(&self, jwk: Value) {
        self.keys.lock().unwrap().push(jwk);
    }
}

/// Encodes a JWT's header and claims. A null in `changes` removes that claim.
fn unsigned(algorithm: &str, id: &str, changes: Value) -> String {
    let mut claims = json!({
        "iss": "https://idp.example/",
        "aud": "scim",
        "exp": 1_u64 << 33,
        "roles": ["provision"],
    });
    let members = claims.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());

    [json!({ "alg": algorithm, "kid": id }), claims]
        .map(|part| BASE64.encode(part.to_string()))
        .join(".")
}

fn signed(key: &rsa::KeyPair, id: &str, changes: Value) -> String {
    let message = unsigned("RS256", id, changes);
    let mut signature = [0; 256];
    key.sign(
        &RSA_PKCS1_SHA256,
        &rand::SystemRandom::new(),
        message.as_bytes(),
        &mut signature,
    )
    .unwrap();
    format!("{message}.{}", BASE64.encode(signature))
}

#[test]
fn only_a_token_that_is_right_in_every_way_gets_in() {
    let directory = Directory::new(Kind::OpenLdap);
    let (issuer, gateway) = Issuer::start_with_gateway(&directory);
    let key = issuer.publish("1");
    let other_key = issuer.publish("2");
    issuer.publish_jwk(json!({ "kty": "oct", "kid": "3", "k": BASE64.encode("published") }));
    let create = |token: &str| {
        Reply::from(
            gateway
                .anonymous("POST", "/Users")
                .bearer_auth(token)
                .json(&json!({ "userName": "ada" })),
        )
    };

    for changes in [
        json!({ "iss": "https://other.example/" }),
        json!({ "iss": null }),
        json!({ "aud": "other" }),
        json!({ "aud": null }),
        json!({ "aud": 1 }),
        json!({ "exp": 1 }),
        json!({ "exp": null }),
        json!({ "exp": "never" }),
        json!({ "nbf": 1_u64 << 33 }),
        json!({ "roles": ["read"] }),
        json!({ "roles": null }),
    ] {
        let status = create(&signed(&key, "1", changes.clone())).status;
        assert_eq!(status, 401, "{changes}");
    }

    let symmetric = unsigned("HS256", "3", json!({}));
    let tag = hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, b"published"),
        symmetric.as_bytes(),
    );
    create(&format!("{symmetric}.{}", BASE64.encode(tag))).expect_error(401, None);
    create(&format!("{}.", unsigned("none", "1", json!({})))).expect_error(401, None);
    create(&signed(&other_key, "1", json!({}))).expect_error(401, None);
    assert!(directory.search("(uid=ada)").is_empty());

    create(&signed(&key, "1", json!({ "aud": ["other", "scim"] }))).expect(201);
    assert_eq!(directory.search("(uid=ada)").len(), 1);
    assert_eq!(issuer.fetches.load(Ordering::SeqCst), 1);
}

#[test]
fn every_allowed_algorithm_is_verified() {
    let directory = Directory::new(Kind::OpenLdap);
    let (issuer, gateway) = Issuer::start_with_gateway(&directory);
    let random = rand::SystemRandom::new();
    let check = |algorithm: &str, id: &str, sign: &dyn Fn(&[u8]) -> Vec<u8>| {
        let message = unsigned(algorithm, id, json!({}));
        let status = |signed: &str| {
            let signature = BASE64.encode(sign(signed.as_bytes()));
            gateway
                .get_as(&format!("{message}.{signature}"), "/Users")
                .status
        };
        assert_eq!(
            (status(&message), status("another message")),
            (200, 401),
            "{algorithm}"
        );
    };

    let rsa = issuer.publish("rsa");
    let edwards = Ed25519KeyPair::generate().unwrap();
    let x = BASE64.encode(edwards.public_key());
    issuer.publish_jwk(json!({ "kty": "OKP", "kid": "edwards", "crv": "Ed25519", "x": x }));

    let curves = [
        (
            "ES256",
            "P-256",
            &signature::ECDSA_P256_SHA256_FIXED_SIGNING,
        ),
        (
            "ES384",
            "P-384",
            &signature::ECDSA_P384_SHA384_FIXED_SIGNING,
        ),
    ]
    .map(|(algorithm, curve, scheme)| {
        let key = EcdsaKeyPair::generate(scheme).unwrap();
        let point = &key.public_key().as_ref()[1..];
        let (x, y) = point.split_at(point.len() / 2);
        issuer.publish_jwk(json!({
            "kty": "EC",
            "kid": curve,
            "crv": curve,
            "x": BASE64.encode(x),
            "y": BASE64.encode(y),
        }));
        (algorithm, curve, key)
    });

    check("EdDSA", "edwards", &|message| {
        edwards.sign(message).as_ref().to_vec()
    });
    for (algorithm, id, key) in curves {
        check(algorithm, id, &|message| {
            key.sign(&random, message).unwrap().as_ref().to_vec()
        });
    }
    for (algorithm, padding) in [
        ("RS256", &RSA_PKCS1_SHA256),
        ("RS384", &signature::RSA_PKCS1_SHA384),
        ("RS512", &signature::RSA_PKCS1_SHA512),
        ("PS256", &signature::RSA_PSS_SHA256),
        ("PS384", &signature::RSA_PSS_SHA384),
        ("PS512", &signature::RSA_PSS_SHA512),
    ] {
        check(algorithm, "rsa", &|message| {
            let mut signature = vec![0; rsa.public_modulus_len()];
            rsa.sign(padding, &random, message, &mut signature).unwrap();
            signature
        });
    }
}

#[test]
fn a_new_key_is_fetched_but_unknown_ones_cannot_flood_the_issuer() {
    let directory = Directory::new(Kind::OpenLdap);
    let (issuer, gateway) = Issuer::start_with_gateway(&directory);

    gateway
        .get_as(&signed(&issuer.publish("1"), "1", json!({})), "/Users")
        .expect(200);

    let key = issuer.publish("2");
    gateway
        .get_as(&signed(&key, "2", json!({})), "/Users")
        .expect(200);

    for id in 3..23 {
        gateway
            .get_as(&signed(&key, &id.to_string(), json!({})), "/Users")
            .expect_error(401, None);
    }
    assert!(issuer.fetches.load(Ordering::SeqCst) < 5);
}

#[test]
fn an_issuer_that_is_down_means_try_again() {
    let directory = Directory::new(Kind::OpenLdap);
    let (_issuer, gateway) = Issuer::start_with_gateway(&directory);

    let token = format!("{}.AAAA", unsigned("RS256", "1", json!({})));
    gateway.get_as(&token, "/Users").expect_error(503, None);
    gateway.wait_for_log("it answered 500");
    gateway.get("/Users").expect(200);
}

#[test]
fn the_issuers_certificate_is_verified() {
    let directory = Directory::new(Kind::OpenLdap);
    // Any HTTPS server will do. This one has no keys, so reaching it shows as a 404.
    let server = Gateway::start(&directory);
    let url = server.url().replace("/scim/v2", "/keys");
    let client = format!(
        "[clients.idp.jwt]\n\
         issuer = 'https://idp.example/'\n\
         audience = 'scim'\n\
         jwks_url = '{url}'\n"
    );

    for (trust, logged) in [("", "UnknownIssuer"), ("ca = 'ca.pem'", "it answered 404")] {
        let gateway = Gateway::builder(&directory)
            .config(&format!("{client}{trust}"))
            .env("NO_PROXY", "127.0.0.1")
            .start();
        let token = format!("{}.AAAA", unsigned("RS256", "1", json!({})));
        gateway.get_as(&token, "/Users").expect_error(503, None);
        gateway.wait_for_log(logged);
    }
}
