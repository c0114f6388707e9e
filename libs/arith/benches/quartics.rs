//! Compares the search for points on quartics with PARI's `hyperellratpoints`, on one thread, and
//! checks that both find the same points.
//!
//! The quartics are those that `extend_points` searches on a member of Elkies's family.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Instant;

use mordell_arith::{Family, NoProgress, Parameter, PointGroup, Result, Sections};

const SCRIPT: &str = include_str!("../../../sql/search/record.sql");

fn main() -> Result<()> {
    let texts = SCRIPT.split_once("sieve(").unwrap().1.split('\'').skip(1).step_by(2);
    let mut polynomials = texts.filter(|text| text.contains("t^4")).map(String::from);
    let family: Family = polynomials.next().unwrap().parse()?;
    let sections = Sections::new(&family, &Vec::from_iter(polynomials))?;
    let member = family.member(Parameter { numerator: -9529, denominator: 5471 }).unwrap();
    let points = sections.points(&member)?;
    let group = PointGroup::new(member.model)?;
    for (count, bound) in [(400, 4000), (40, 30_000), (4, 200_000)] {
        let quartics = group.line_quartics(&points, count, &NoProgress)?;
        let start = Instant::now();
        let found = quartics.iter().map(|quartic| quartic.solutions(bound, &NoProgress));
        let found: usize = found.map(|solutions| Ok(solutions?.len())).sum::<Result<_>>()?;
        let seconds = start.elapsed().as_secs_f64();

        let forms = Vec::from_iter(quartics.iter().map(|it| it.coefficients()));
        let (peer_found, peer_seconds) = pari(&format!("{forms:?}"), bound);
        assert_eq!(found, peer_found);
        println!(
            "{count} quartics to {bound}, {found} solutions: {seconds:.3} s, \
             hyperellratpoints {peer_seconds:.3} s, {:.1} times as fast",
            peer_seconds / seconds
        );
    }
    Ok(())
}

/// Returns the number of x-coordinates that PARI finds on the quartics, and its time in seconds.
fn pari(forms: &str, bound: u32) -> (usize, f64) {
    let mut command = Command::new("gp");
    let mut gp = command.arg("-qf").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let script = format!(
        "default(nbthreads, 1); forms = apply(Pol, {forms}); start = getwalltime();
         found = vecsum([#Set([P[1] | P <- hyperellratpoints(g, {bound})]) | g <- forms]);
         print(found, \" \", getwalltime() - start)\n"
    );
    gp.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
    let output = String::from_utf8(gp.wait_with_output().unwrap().stdout).unwrap();
    let (found, milliseconds) = output.trim().split_once(' ').unwrap();
    (found.parse().unwrap(), milliseconds.parse::<f64>().unwrap() / 1000.0)
}
