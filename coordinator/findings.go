package coordinator

import (
	"fmt"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// findings collects the warnings of --doctor by their cause, in the order in which the causes were first seen.
type findings struct {
	groups  []*findingGroup
	byCause map[string]*findingGroup
}

type findingGroup struct {
	// messages holds the first few warnings.
	messages []string
	// more names the tasks or configs that the first warning does not, and seen holds all of them.
	more []string
	seen map[string]bool
}

// Up to maxUngrouped warnings of one cause get a line each. A group's line names up to maxNamed further subjects.
const maxUngrouped, maxNamed = 2, 5

// add notes a warning about some tasks or configs.
func (f *findings) add(cause, message string, subjects ...string) {
	group := f.byCause[cause]
	if group == nil {
		if f.byCause == nil {
			f.byCause = map[string]*findingGroup{}
		}
		group = &findingGroup{seen: map[string]bool{}}
		f.groups, f.byCause[cause] = append(f.groups, group), group
	}
	for _, subject := range subjects {
		if !group.seen[subject] && len(group.messages) > 0 {
			group.more = append(group.more, subject)
		}
		group.seen[subject] = true
	}
	if len(group.messages) <= maxUngrouped {
		group.messages = append(group.messages, message)
	}
}

func (f *findings) checks() (checks []protocol.Check) {
	for _, group := range f.groups {
		messages := group.messages
		if len(messages) > maxUngrouped && len(group.more) > 0 {
			named := slices.Clone(group.more[:min(len(group.more), maxNamed)])
			if len(group.more) > maxNamed {
				named = append(named, "...")
			}
			const format = "%s The same cause affects %d more: %s"
			messages = []string{fmt.Sprintf(format, messages[0], len(group.more), strings.Join(named, ", "))}
		}
		for _, message := range messages {
			checks = append(checks, warning("%s", message))
		}
	}
	return checks
}
