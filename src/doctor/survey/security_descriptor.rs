//! Reads from an `nTSecurityDescriptor` who may change something (MS-DTYP 2.4.6).

const DACL_OFFSET_POSITION: usize = 16;
const ACL_HEADER_LENGTH: usize = 8;
const ACCESS_ALLOWED: u8 = 0;
const ACCESS_ALLOWED_OBJECT: u8 = 5;
const GUID_LENGTH: usize = 16;
/// Create Child, Delete Child, Write Property, Control Access, Delete, Write DAC, Write Owner,
/// Generic All and Generic Write (MS-ADTS 5.1.3.2).
const CHANGING_RIGHTS: u32 = 0x500D_0123;

/// The SIDs that the descriptor allows more than reading. What is malformed ends the list.
pub fn writers(descriptor: &[u8]) -> Vec<&[u8]> {
    let mut sids = Vec::new();
    let mut rest = aces(descriptor).unwrap_or_default();
    while let Some((ace_type, body, next)) = split_ace(rest) {
        sids.extend(writer(ace_type, body));
        rest = next;
    }
    sids
}

/// The bytes of the DACL that follow its header.
fn aces(descriptor: &[u8]) -> Option<&[u8]> {
    let (offset, _) = split_number(descriptor.get(DACL_OFFSET_POSITION..)?)?;
    if offset == 0 {
        return None;
    }

    let acl = descriptor.get(usize::try_from(offset).ok()?..)?;
    let [_, _, low, high] = *acl.first_chunk()?;
    acl.get(ACL_HEADER_LENGTH..usize::from(u16::from_le_bytes([low, high])))
}

/// The first ACE's type and body, and the ACEs after it.
fn split_ace(aces: &[u8]) -> Option<(u8, &[u8], &[u8])> {
    let header @ [ace_type, _, low, high] = *aces.first_chunk()?;
    let (ace, rest) = aces.split_at_checked(usize::from(u16::from_le_bytes([low, high])))?;
    Some((ace_type, ace.get(header.len()..)?, rest))
}

fn writer(ace_type: u8, body: &[u8]) -> Option<&[u8]> {
    let (rights, rest) = split_number(body)?;
    if rights & CHANGING_RIGHTS == 0 {
        return None;
    }

    match ace_type {
        ACCESS_ALLOWED => Some(rest),
        ACCESS_ALLOWED_OBJECT => {
            // Each of two flags says that a GUID comes before the SID.
            let (flags, rest) = split_number(rest)?;
            let guids = usize::try_from((flags & 0b11).count_ones()).ok()?;
            rest.get(guids * GUID_LENGTH..)
        }
        _ => None,
    }
}

fn split_number(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (number, rest) = bytes.split_first_chunk()?;
    Some((u32::from_le_bytes(*number), rest))
}
