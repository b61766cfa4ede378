//! Lets requests that arrive together put their questions into one search.
//!
//! Batching adds no delay. The search starts after every request in the batch has arrived, so
//! results are never stale.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::oneshot;

use crate::gateway::finder::BATCH_SIZE;
use crate::scim::{Error, ErrorKind};

/// The questions that wait for a search. One of the requests that ask them leads it.
pub struct Batch<Q, A> {
    waiting: Mutex<VecDeque<Waiting<Q, A>>>,
    tickets: AtomicU64,
}

/// What a request has to do after joining a batch.
pub enum Turn<Q, A> {
    Answered(Result<A, Error>),
    Leading(Leader<Q, A>),
    /// The shared search came to nothing, so the question has to be asked alone.
    Alone,
}

/// The request that searches for all. If it is dropped, the others search alone.
pub struct Leader<Q, A> {
    /// The leader's own question comes first.
    pub questions: Vec<Q>,
    others: Vec<oneshot::Sender<Result<A, Error>>>,
}

struct Waiting<Q, A> {
    ticket: u64,
    question: Q,
    asker: oneshot::Sender<Result<A, Error>>,
}

impl<Q, A> Batch<Q, A> {
    pub fn new() -> Self {
        Self {
            waiting: Mutex::default(),
            tickets: AtomicU64::default(),
        }
    }

    /// The caller must hold no connection, or the leader might find none left.
    pub async fn join(&self, question: Q) -> Turn<Q, A> {
        let ticket = self.tickets.fetch_add(1, Ordering::Relaxed);
        let (asker, answer) = oneshot::channel();
        self.waiting().push_back(Waiting {
            ticket,
            question,
            asker,
        });

        // Yielding lets the other requests that are ready to run add their questions.
        tokio::task::yield_now().await;
        match self.lead(ticket) {
            Some(leader) => Turn::Leading(leader),
            None => answer.await.map_or(Turn::Alone, Turn::Answered),
        }
    }

    /// `None` if another leader has taken the question.
    fn lead(&self, ticket: u64) -> Option<Leader<Q, A>> {
        let mut waiting = self.waiting();
        let position = waiting.iter().position(|one| one.ticket == ticket)?;
        let mut leader = Leader {
            questions: vec![waiting.remove(position)?.question],
            others: Vec::new(),
        };

        let still_asked =
            std::iter::from_fn(|| waiting.pop_front()).filter(|one| !one.asker.is_closed());
        for Waiting {
            question, asker, ..
        } in still_asked.take(BATCH_SIZE - 1)
        {
            leader.questions.push(question);
            leader.others.push(asker);
        }
        Some(leader)
    }

    fn waiting(&self) -> MutexGuard<'_, VecDeque<Waiting<Q, A>>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<Q, A> Leader<Q, A> {
    /// Takes the answers in the order of the questions, and returns the leader's own. An outage is
    /// everyone's answer. Any other error may be the fault of one question, so each is asked alone.
    pub fn answer(self, outcome: Result<Vec<A>, Error>) -> Option<Result<A, Error>> {
        let answers: Vec<Result<A, Error>> = match outcome {
            Ok(answers) => answers.into_iter().map(Ok).collect(),
            Err(error) if error.kind == ErrorKind::Unavailable || self.others.is_empty() => {
                self.questions.iter().map(|_| Err(error.clone())).collect()
            }
            Err(_) => return None,
        };

        let mut answers = answers.into_iter();
        let own = answers.next();
        for (asker, answer) in self.others.into_iter().zip(answers) {
            // An asker may have given up.
            asker.send(answer).ok();
        }
        own
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    /// Asks all at once. A leader answers with what `search` makes of the questions, and `None` means alone.
    async fn ask(
        count: usize,
        search: impl Fn(&[usize]) -> Result<Vec<usize>, Error>,
    ) -> Vec<Option<Result<usize, u16>>> {
        let batch: Batch<usize, usize> = Batch::new();
        let one = async |question| match batch.join(question).await {
            Turn::Answered(answer) => Some(answer),
            Turn::Leading(leader) => {
                let outcome = search(&leader.questions);
                leader.answer(outcome)
            }
            Turn::Alone => None,
        };
        let answers = join_all((0..count).map(one)).await;
        answers
            .into_iter()
            .map(|answer| Some(answer?.map_err(|error| error.status())))
            .collect()
    }

    #[tokio::test]
    async fn each_gets_its_own_answer_from_searches_of_bounded_size() {
        let sizes = Mutex::new(Vec::new());
        let search = |questions: &[usize]| {
            sizes.lock().unwrap().push(questions.len());
            Ok(questions.iter().map(|question| question * 10).collect())
        };
        let expected: Vec<_> = (0..BATCH_SIZE + 2)
            .map(|question| Some(Ok(question * 10)))
            .collect();
        assert_eq!(ask(BATCH_SIZE + 2, search).await, expected);
        assert_eq!(sizes.into_inner().unwrap(), [BATCH_SIZE, 2]);
    }

    #[tokio::test]
    async fn only_an_outage_is_everyones_error() {
        assert_eq!(
            ask(2, |_| Err(Error::unavailable("away", 1))).await,
            [Some(Err(503)); 2]
        );
        assert_eq!(
            ask(2, |_| Err(ErrorKind::Configuration.error("refused"))).await,
            [None; 2]
        );
        assert_eq!(
            ask(1, |_| Err(ErrorKind::Configuration.error("refused"))).await,
            [Some(Err(500))]
        );
    }
}
