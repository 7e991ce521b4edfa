package terminal_test

import (
	"io"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

const questions = `
const ask = (question) => async ({ context }) => console.log("got", JSON.stringify(await context.prompt(question)));
tasks.register("name", ask("Your name?"));
tasks.register("town", ask("Your town?"));
tasks.register("essay", ask("First line\n" + "word ".repeat(30) + "last?"));
tasks.register("talk", async () => {
  await gate("speak");
  console.log("meanwhile");
  await gate("fail");
  throw new Error("cut short");
});
`

func TestPromptIsEditedBelowOtherOutput(t *testing.T) {
	t.Parallel()
	p := project(t, questions)
	c := attach(t, p, 100, p.Command("name", "talk", "--parallel", "--max-workers=2"))
	c.see(`^\? name: Your name\?\z`)
	c.press("junk\x15Zoë wrong\x17Lx\x7f" + up)
	p.Write("speak", "")
	c.see(`^meanwhile\n\? name: Your name\? Zoë L\z`)
	c.press("ee\r")
	c.see(`^\? name: Your name\? Zoë Lee\ngot "Zoë Lee"$`)
	p.Write("fail", "")
	c.end(1)
}

func TestPromptsComeOneAtATime(t *testing.T) {
	t.Parallel()
	p := project(t, questions)
	c := attach(t, p, 100, p.Command("name", "town", "--parallel", "--max-workers=2", "--reporter=agent"))
	if screen := c.see(`Your \w+\?\z`); strings.Count(screen, "Your") != 1 {
		t.Errorf("two questions are open:\n%s", screen)
	}
	c.press("first\r")
	c.see(`(?s)first.*Your \w+\?\z`)
	c.press("second\r")
	check.Contains(t, c.end(0), `got "first"`, `got "second"`)
}

func TestLongPromptIsShownWholeWhenStdoutIsPiped(t *testing.T) {
	t.Parallel()
	p := project(t, questions)
	command := p.Command("essay")
	command.Stdout = io.Discard
	c := attach(t, p, 40, command)
	c.see(`(?s)\A\? essay: First line\nword .*last\?\n>\z`)
	c.press(strings.Repeat("a", 60) + "z")
	c.see(`^…a+z\z`)
	c.press("\r")
	c.end(0)
}

func TestPromptGivesUp(t *testing.T) {
	t.Parallel()
	t.Run("at its timeout", func(t *testing.T) {
		t.Parallel()
		p := project(t, questions)
		c := attach(t, p, 100, p.Command("name", "--prompt-timeout=200"))
		check.Contains(t, c.end(1), "Task name FAILED", "200")
	})
	t.Run("when another task fails", func(t *testing.T) {
		t.Parallel()
		p := project(t, questions)
		c := attach(t, p, 100, p.Command("name", "talk", "--parallel", "--max-workers=2"))
		c.see(`Your name\?\z`)
		p.Write("speak", "")
		p.Write("fail", "")
		check.Contains(t, c.end(1), "Task name CANCELED", "cut short")
	})
	t.Run("on Ctrl-D", func(t *testing.T) {
		t.Parallel()
		p := project(t, questions)
		c := attach(t, p, 200, p.Command("name"))
		c.see(`Your name\?\z`)
		c.press("\x04")
		check.Contains(t, c.end(1), "input ended before an answer")
	})
	t.Run("on Ctrl-C", func(t *testing.T) {
		t.Parallel()
		p := project(t, questions)
		c := attach(t, p, 100, p.Command("name"))
		c.see(`Your name\?\z`)
		c.press("\x03")
		check.Contains(t, c.end(130), "Task name CANCELED")
	})
	t.Run("without a terminal", func(t *testing.T) {
		t.Parallel()
		check.Contains(t, project(t, questions).Run("name").Expect(t, 1).Stderr, "Your name?", "no terminal")
	})
}
