package key

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
)

// Format is stored with each entry and checkpoint. Those of the first format have none. Their keys held the root's
// lock files whole, and nothing about the installation or Node.
const Format = 2

// aboutPackages reports whether a line is one that the first format lacked.
func aboutPackages(p Part) bool {
	return p.Label == labelLocked || p.Label == labelInstalled || p.Label == labelNode || p.Label == labelNodeWanted
}

// Former returns the basis in the first format, given the lock files that it held.
func (b Basis) Former(locks []Input) Basis {
	b.Parts, b.Inputs = slices.DeleteFunc(slices.Clone(b.Parts), aboutPackages), slices.Concat(b.Inputs, locks)
	slices.SortStableFunc(b.Inputs, func(x, y Input) int { return strings.Compare(x.Path, y.Path) })
	b.Inputs = slices.CompactFunc(b.Inputs, func(x, y Input) bool { return x.Path == y.Path })
	return b
}

// comparableWith returns the basis and the record without what only one of their formats has.
func (b Basis) comparableWith(earlier Record) (Basis, Record) {
	if earlier.KeyFormat != 0 || len(b.lockFiles) == 0 && !slices.ContainsFunc(b.Parts, aboutPackages) {
		return b, earlier
	}
	earlier.InputsFingerprints = maps.Clone(earlier.InputsFingerprints)
	for _, file := range b.lockFiles {
		if !slices.ContainsFunc(b.Inputs, func(input Input) bool { return input.Path == filepath.Base(file) }) {
			delete(earlier.InputsFingerprints, filepath.Base(file))
		}
	}
	return b.Former(nil), earlier
}
