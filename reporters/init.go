package reporters

import "strings"

// Initialized prints what --init wrote. The notes say what it could not carry over.
func (r *Reporter) Initialized(file string, tasks, notes []string) {
	text := "Wrote " + r.palette.label(file) + ", with no tasks yet.\n"
	if len(tasks) > 0 {
		text = "Wrote " + r.palette.label(file) + ", with the tasks " + oneLine(strings.Join(tasks, ", ")) + ".\n"
	}
	if len(notes) > 0 {
		text += "\n" + r.palette.yellow.paint("Not carried over:") + "\n"
	}
	for _, note := range notes {
		text += "- " + oneLine(note) + "\n"
	}
	r.print(text + "\nNext: nadle --list\n")
}
