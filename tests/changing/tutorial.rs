//! The tutorial, as it is written.

#![cfg(unix)]

use crate::support::{Outcome, TestProject, clean_command, lakewright, repository};

const END: &str = "-- end of block --";

#[test]
fn each_command_works_and_prints_what_is_shown() {
    let text = std::fs::read_to_string(repository("docs/tutorial.md")).unwrap();
    let blocks = Vec::from_iter(
        text.split("```")
            .skip(1)
            .step_by(2)
            .map(|block| block.split_once('\n').unwrap()),
    );
    let is_run = |(kind, body): &(&str, &str)| *kind == "sh" && *body != "lakewright serve\n";
    let commands = blocks
        .iter()
        .filter(|block| is_run(block))
        .map(|(_, body)| format!("{body}echo '{END}'\n"));
    let script = format!(
        "lakewright() {{ \"$0\" \"$@\"; }}\n{}",
        String::from_iter(commands)
    );

    let (folder, mut shell) = (TestProject::empty(), clean_command("sh"));
    shell
        .args(["-ec", &script])
        .arg(lakewright().get_program())
        .current_dir(folder.root());
    let printed = Outcome::of(&mut shell).success().stdout;
    let (mut outputs, mut last) = (printed.split(END), "");
    for block in &blocks {
        match block {
            _ if is_run(block) => last = outputs.next().unwrap(),
            ("", shown) => assert!(
                last.ends_with(shown),
                "the tutorial shows\n{shown}\nbut this is printed:\n{last}"
            ),
            ("toml", shown) => assert!(
                folder.read("shop/lakewright.toml").contains(shown),
                "{shown}"
            ),
            _ => {}
        }
    }
}
