package record

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
)

// Deprecated: Fact.Now sets Fact.Young.
func Young(st *unix.Stat_t, before time.Time) bool { return stamp.Racy(st, before) }

// Deprecated: Fact.Now sets Fact.Stamp.
func Stamp(st *unix.Stat_t) uint64 { return uint64(stamp.Of(st)) }

// Deprecated: Use SideEffect.
type Deed = SideEffect

// Deprecated: Use Statted.
const Looked = Statted
