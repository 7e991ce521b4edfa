package reporters

import (
	"fmt"
	"strings"
)

// Wrote prints what --init wrote. The notes say what it could not carry over.
func (r *Reporter) Wrote(file string, tasks, shortcuts, notes []string) {
	text := "Wrote " + r.palette.label(file) + ", with no tasks yet.\n"
	if len(tasks) > 0 {
		text = "Wrote " + r.palette.label(file) + ", with the tasks " + oneLine(strings.Join(tasks, ", ")) + ".\n"
	}
	if len(shortcuts) > 0 {
		text += "These root scripts became shortcuts: " + oneLine(strings.Join(shortcuts, ", ")) + ".\n"
	}
	r.print(text + r.bulleted("Not carried over:", notes))
}

// Checked ends --init, with the problems that its config has, or else with the arguments to try next.
func (r *Reporter) Checked(tasks int, problems, warnings []string, next string) {
	r.print(r.bulleted("Look at these:", warnings))
	if len(problems) > 0 {
		r.print(r.bulleted("Mend these in the config:", problems))
		return
	}
	r.print(fmt.Sprintf("\nChecked: the config loads, and each of its tasks (%d) can be planned.\nNext: nadle %s\n",
		tasks, next))
}

func (r *Reporter) bulleted(heading string, items []string) (text string) {
	if len(items) > 0 {
		text = "\n" + r.palette.yellow.paint(heading) + "\n"
	}
	for _, item := range items {
		text += "- " + oneLine(item) + "\n"
	}
	return text
}
