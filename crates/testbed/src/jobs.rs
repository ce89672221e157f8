//! Independent runs on all cores.

use std::sync::mpsc;

use rayon::prelude::*;

/// The results of `work` on each job, in the jobs' order. `progress` gets the fraction done, on the calling thread.
pub fn in_parallel<J: Sync, T: Send>(
    jobs: &[J],
    work: impl Fn(&J) -> T + Sync,
    progress: &mut dyn FnMut(f64),
) -> Vec<T> {
    // Jobs may run jobs of their own, and a thread of the pool must not sit and wait for the pool.
    if rayon::current_thread_index().is_some() {
        return jobs.par_iter().with_max_len(1).map(&work).collect();
    }
    let (mut results, (sender, receiver)) = (Vec::new(), mpsc::channel());
    rayon::in_place_scope(|scope| {
        let (results, work) = (&mut results, &work);
        let tell = move |job| (work(job), sender.send(())).0;
        scope.spawn(move |_| jobs.par_iter().with_max_len(1).map(tell).collect_into_vec(results));
        receiver
            .iter()
            .zip(1..)
            .for_each(|((), done)| progress(f64::from(done) / jobs.len() as f64));
    });
    results
}
