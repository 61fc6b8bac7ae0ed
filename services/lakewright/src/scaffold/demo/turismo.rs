//! Two extracts of the register: one in Latin-1, and one in UTF-8 with a byte-order mark.

use super::random::Random;
use super::sheet::{File, Sheet};

const HEADER: &str = "Establecimiento,N.Registro,Tipo,Categoría,Nombre,Dirección,C.Postal,\
    Provincia,Municipio,Localidad,Nucleo,Teléfono 1,Teléfono 2,Email,web,Q Calidad,Plazas,\
    GPS.Longitud,GPS.Latitud,accesible a personas con discapacidad,Posición";

/// Name, postal prefix, latitude, longitude, share of the register, and a town besides the capital.
const PROVINCES: [(&str, u32, f64, f64, u32, &str); 9] = [
    ("Ávila", 5, 40.66, -4.70, 10, "Arévalo"),
    ("Burgos", 9, 42.34, -3.70, 14, "Aranda de Duero"),
    ("León", 24, 42.60, -5.57, 21, "Ponferrada"),
    ("Palencia", 34, 42.01, -4.53, 6, "Aguilar de Campoo"),
    ("Salamanca", 37, 40.97, -5.66, 14, "Béjar"),
    ("Segovia", 40, 40.95, -4.12, 8, "Cuéllar"),
    ("Soria", 42, 41.77, -2.47, 6, "Almazán"),
    ("Valladolid", 47, 41.65, -4.72, 14, "Peñafiel"),
    ("Zamora", 49, 41.50, -5.75, 7, "Toro"),
];
const NAMES: [&str; 10] = [
    "EL MIRADOR",
    "LA ENCINA",
    "LOS ARCOS",
    "JAVI'S  RINCÓN",
    "el molino",
    "LAS CIGÜEÑAS",
    "DOÑA URRACA",
    " LA FRAGUA",
    "PUENTE VIEJO",
    "EL \"CHOPO\"",
];
const STREETS: [&str; 6] = [
    "C/MAYOR",
    "C/ REAL",
    "AVDA. DE LA ESTACIÓN",
    "Avda.del Río",
    "PLAZA DE ESPAÑA",
    "Calle LAS ERAS",
];

/// The kind of business, its type, its category, and its median number of places.
type Kind = (&'static str, &'static str, &'static str, f64);
const LODGINGS: [Kind; 5] = [
    ("ALOJAM. HOTELEROS", "Hotel", "4ª - 4 Estrellas", 110.0),
    ("ALOJAM. HOTELEROS", "Hostal", "1ª - 1 estrella", 22.0),
    ("ALOJAM. HOTELEROS", "Hotel", "2ª - 2 Estrellas", 40.0),
    ("Apartamentos", "Apartamento - Estudio", "3 Llaves", 12.0),
    ("Turismo Rural", "r - Casa rural", "Categoría única", 8.0),
];
const EATERIES: [Kind; 3] = [
    ("Restaurantes", "Restaurante / Bar", "4ª - 1 Tenedor", 55.0),
    ("Restaurantes", "Restaurante", "3ª - 2 Tenedores", 80.0),
    ("Cafeterías", "Cafetería", "2ª - 1 Taza", 45.0),
];

pub fn files(random: &mut Random) -> Vec<File> {
    let lodgings = extract(random, &LODGINGS, 900);
    let mut eateries = extract(random, &EATERIES, 1600);
    eateries.text.insert(0, '\u{feff}');
    let latin1 = lodgings.text.replace('\n', "\r\n");
    vec![
        File {
            path: "registro/alojamientos.csv".into(),
            content: latin1
                .chars()
                .map(|sign| u8::try_from(sign).unwrap_or(b'?'))
                .collect(),
        },
        eateries.save("registro/restauracion.csv"),
    ]
}

fn extract(random: &mut Random, kinds: &[Kind], rows: u32) -> Sheet {
    let mut sheet = Sheet::new(HEADER, ';');
    for number in 1..=rows {
        let &(province, prefix, latitude, longitude, _, town) =
            random.weighted(&PROVINCES, |p| p.4);
        let (business, kind, category, places) = random.pick(kinds);
        let town = random.pick(&[province, town]);
        let (latitude, longitude) = (random.normal(latitude, 0.15), random.normal(longitude, 0.2));
        let gps = if random.chance(0.6) {
            [longitude, latitude].map(|degrees| format!("{degrees:.6}").replace('.', ","))
        } else {
            Default::default()
        };
        let places = random.skewed(places, 0.5).ceil();
        // No real number starts with 000, and no real address ends in .example.
        let phone = format!("000 {:06}", random.int(0..=999_999));
        let site = format!("NEGOCIO{number}.EXAMPLE");
        let email = if random.chance(0.05) {
            "no tiene".into()
        } else {
            format!("INFO@{site}")
        };
        sheet.row(&[
            &business,
            &random.blank_or(0.004, format!("{prefix:02}/ {number:06}")),
            &kind,
            &category,
            &random.pick(&NAMES),
            &format!("{}, {}", random.pick(&STREETS), random.int(1..=80)),
            &(i64::from(prefix) * 1000 + random.int(1..=9)),
            &province,
            &town,
            &town.to_uppercase(),
            &random.blank_or(0.8, "BARRIO ALTO"),
            &random.blank_or(0.1, &phone),
            &random.blank_or(0.7, format!("000{number:06}")),
            &random.blank_or(0.4, email),
            &random.blank_or(0.6, format!("WWW.{site}")),
            &random.blank_or(0.97, "Si"),
            &random.blank_or(0.07, places),
            &gps[0],
            &gps[1],
            &random.pick(&["Si", "Sí", "No", "", ""]),
            &random.blank_or(0.2, format!("{latitude:.5}, {longitude:.5}")),
        ]);
    }
    sheet
}
