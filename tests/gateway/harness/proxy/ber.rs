//! The part of BER that LDAP uses (RFC 4511 5.1): one-byte tags and definite lengths.

use std::io::{self, Read};

pub const BOOLEAN: u8 = 0x01;
pub const INTEGER: u8 = 0x02;
pub const OCTETS: u8 = 0x04;
pub const ENUMERATED: u8 = 0x0a;
pub const SEQUENCE: u8 = 0x30;
pub const SET: u8 = 0x31;
const CONSTRUCTED: u8 = 0x20;

/// One BER element. A constructed element has `children`, and a primitive one has `bytes`.
#[derive(Clone, Debug)]
pub struct Element {
    pub tag: u8,
    pub bytes: Vec<u8>,
    pub children: Vec<Element>,
}

impl Element {
    pub fn primitive(tag: u8, bytes: impl Into<Vec<u8>>) -> Self {
        Self {
            tag,
            bytes: bytes.into(),
            children: Vec::new(),
        }
    }

    pub fn constructed(tag: u8, children: impl Into<Vec<Element>>) -> Self {
        Self {
            tag,
            bytes: Vec::new(),
            children: children.into(),
        }
    }

    pub fn string(text: &str) -> Self {
        Self::primitive(OCTETS, text)
    }

    pub fn number(tag: u8, number: u32) -> Self {
        // BER requires the shortest encoding whose sign bit is clear.
        let length = (u32::BITS - number.leading_zeros()) as usize / 8 + 1;
        Self::primitive(tag, &u64::from(number).to_be_bytes()[8 - length..])
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }

    pub fn as_number(&self) -> u32 {
        big_endian(&self.bytes)
    }

    pub fn read(source: &mut dyn Read) -> io::Result<Self> {
        let mut header = [0; 2];
        source.read_exact(&mut header)?;
        let [tag, first] = header;
        let length = match first {
            0..0x80 => first.into(),
            _ => big_endian(&take(source, usize::from(first & 0x7f))?),
        };

        let contents = take(source, length as usize)?;
        if tag & CONSTRUCTED == 0 {
            return Ok(Self::primitive(tag, contents));
        }

        let mut rest = contents.as_slice();
        let mut children = Vec::new();
        while !rest.is_empty() {
            children.push(Self::read(&mut rest)?);
        }
        Ok(Self::constructed(tag, children))
    }

    pub fn encode(&self) -> Vec<u8> {
        let children: Vec<_> = self.children.iter().map(Self::encode).collect();
        let contents = [self.bytes.as_slice(), &children.concat()].concat();

        let mut encoded = vec![self.tag];
        match u8::try_from(contents.len()) {
            Ok(length @ 0..0x80) => encoded.push(length),
            _ => {
                encoded.push(0x84);
                encoded.extend(u32::try_from(contents.len()).unwrap().to_be_bytes());
            }
        }
        encoded.extend(contents);
        encoded
    }
}

fn take(source: &mut dyn Read, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    source.read_exact(&mut bytes)?;
    Ok(bytes)
}

fn big_endian(bytes: &[u8]) -> u32 {
    bytes
        .iter()
        .fold(0, |number, byte| number << 8 | u32::from(*byte))
}
