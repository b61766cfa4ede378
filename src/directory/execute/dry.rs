//! Executes a plan without writing: each step is only noted in the log.

use super::failure::Failure;
use super::repair;
use crate::directory::{Error, Searcher};
use crate::ldap::{Plan, Repair, Step};

pub async fn execute(searcher: &mut Searcher<'_>, plan: &Plan) -> Result<(), Box<Failure>> {
    for step in &plan.steps {
        match step {
            // Nothing was written, so there is nothing to read back.
            Step::ReadBack { .. } => {}
            Step::RepairReferences(repair) => {
                note_repair(searcher, repair)
                    .await
                    .map_err(|error| Failure {
                        step: step.clone(),
                        error,
                        cause: None,
                        is_partial: false,
                    })?;
            }
            _ => searcher.log.note_planned(step.clone()),
        }
    }
    Ok(())
}

/// Notes the writes that the repair would take if it ran now.
async fn note_repair(searcher: &mut Searcher<'_>, repair: &Repair) -> Result<(), Error> {
    let renamed = repair.renamed.as_ref();
    for stale in &repair.references {
        let replacement = renamed.and_then(|renamed| stale.replacement(&renamed.planned));
        for holder in repair::holders(searcher, stale).await? {
            let step = repair::step_for(searcher, &holder, stale, replacement.as_ref()).await?;
            searcher.log.note_planned(step);
        }
    }

    if let Some(renamed) = renamed
        && let Some(step) = Step::modify(&renamed.planned.dn, renamed.final_edits.clone())
    {
        searcher.log.note_planned(step);
    }
    Ok(())
}
