/// The volumes to plan for, from each flow's mean or forecast.
///
/// Idle flows wake up, so none is below 1/1000 of the average or below one packet. A flow that
/// nothing is known about is taken to be average.
pub fn planning_volumes(expected: &[Option<f64>]) -> Vec<f64> {
    let known = || expected.iter().flatten();
    let average = known().sum::<f64>() / known().count().max(1) as f64;
    expected.iter().map(|volume| volume.unwrap_or(average).max(average / 1000.0).max(1.0)).collect()
}
