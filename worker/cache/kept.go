package cache

import (
	"fmt"
	"path/filepath"

	"github.com/nadle-go/nadle/protocol"
)

// sayKept says where the files are that a restore or a clearing took out of the project.
func (e *Entry) sayKept() {
	kept := e.task.TakeKept()
	say := func(channel protocol.Channel, names []string, remark string) {
		if len(names) == 0 {
			return
		}
		from, to := e.task.Absolute(names[0]), filepath.Join(kept.Dir, names[0])
		if len(names) > 1 {
			from, to = fmt.Sprintf("%s and %d more", from, len(names)-1), kept.Dir
		}
		e.sayf(channel, "Task %s moved %s%s to %s.", from, remark, to)
	}
	say(protocol.ChannelWarn, kept.Suspect, ", which may hold your work,")
	say(protocol.ChannelInfo, kept.Other, "")
}
