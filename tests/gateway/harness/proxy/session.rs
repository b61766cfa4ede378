//! One client's connection. Requests are served one at a time, in the order that they came.

use std::io::{self, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::thread;

use rustls::{ServerConnection, StreamOwned};

use super::message::Message;
use super::upstream::Upstream;
use super::{Fault, Operation, Shared, windows};

pub fn spawn(shared: Arc<Shared>, socket: TcpStream) {
    let mut state = shared.state();
    state.accepted += 1;
    let number = state.accepted;
    state
        .connections
        .insert(number, socket.try_clone().unwrap());
    drop(state);

    thread::spawn(move || {
        // An error only means that one side hung up, and then so do we.
        let _ = serve(&shared, &socket);
        let _ = socket.shutdown(Shutdown::Both);
        shared.state().connections.remove(&number);
    });
}

fn serve(shared: &Shared, socket: &TcpStream) -> io::Result<()> {
    if shared.state().is_stalled {
        return ignore(socket);
    }

    socket.set_nodelay(true)?;
    let tls = ServerConnection::new(shared.server.server_tls()).unwrap();
    let mut client = StreamOwned::new(tls, socket);
    let mut upstream = Upstream::connect(&shared.server)?;

    client.conn.complete_io(&mut client.sock)?;
    let is_authenticated = shared.is_windows && client.conn.peer_certificates().is_some();
    if is_authenticated {
        windows::certificate::authenticate(&mut upstream, &shared.server)?;
    }

    loop {
        let request = Message::read(&mut client)?;
        let Some(operation) = Operation::of(&request) else {
            // Nothing is left to abandon, and a client hangs up after its unbind.
            continue;
        };
        if shared.state().is_stalled {
            shared.state().operations.push(operation);
            return ignore(socket);
        }

        let fault = shared.state().record(operation);
        let mut forward = || {
            if is_authenticated && let Some(reply) = windows::certificate::answer(&request) {
                return Ok(vec![reply]);
            }
            if shared.is_windows {
                windows::exchange(&mut upstream, &request)
            } else {
                upstream.exchange(&request)
            }
        };
        let replies = match fault {
            None => forward()?,
            Some(Fault::Refuse(code, diagnostic)) => vec![request.answer(code, diagnostic)],
            Some(Fault::AddValue(attribute, value)) => {
                let mut replies = forward()?;
                for reply in &mut replies {
                    reply.add_value(attribute, &value);
                }
                replies
            }
            Some(Fault::CutBefore) => return Ok(()),
            Some(Fault::CutAfter) => {
                forward()?;
                return Ok(());
            }
            Some(Fault::Delay(duration)) => {
                thread::sleep(duration);
                forward()?
            }
            Some(Fault::DelayReply(duration)) => {
                let replies = forward()?;
                thread::sleep(duration);
                replies
            }
        };

        let bytes: Vec<u8> = replies.iter().flat_map(Message::encode).collect();
        client.write_all(&bytes)?;
        client.flush()?;
    }
}

/// Stays silent until the client gives up.
fn ignore(mut socket: &TcpStream) -> io::Result<()> {
    io::copy(&mut socket, &mut io::sink())?;
    Ok(())
}
