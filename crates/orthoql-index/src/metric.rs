//! The two distances. Searches and SQL both use these, so that they agree to the last bit.

pub const EARTH_RADIUS_KM: f64 = 6371.0088;

/// The Euclidean distance, from the differences along each axis, summed in order.
#[inline]
pub fn euclidean(differences: impl IntoIterator<Item = f64>) -> f64 {
    differences.into_iter().fold(0.0, |sum, d| sum + d * d).sqrt()
}

/// The great-circle distance between two places given in degrees.
#[inline]
pub fn haversine_km(lat1: f64, lon1: f64, lat2: f64, lon2: f64) -> f64 {
    let half_sine = |degrees: f64| (degrees.to_radians() / 2.0).sin();
    let (north, east) = (half_sine(lat2 - lat1), half_sine(lon2 - lon1));
    let haversine = north * north + lat1.to_radians().cos() * lat2.to_radians().cos() * (east * east);
    2.0 * EARTH_RADIUS_KM * haversine.clamp(0.0, 1.0).sqrt().asin()
}
