package key

import (
	"crypto/sha256"
	"slices"
)

// SameSettings reports whether an earlier key differs from this one only in its files and its dependencies.
func (b Basis) SameSettings(earlier Record) bool {
	return slices.EqualFunc(b.Parts, earlier.Parts, func(now, then Part) bool {
		return now == then || now.Label == labelDependencies && then.Label == labelDependencies
	})
}

// At returns the key under which a checkout saves, if the entry of k is bound to a checkout at another place.
func (k Key) At(root string) Key { return sha256.Sum256(AppendWords(nil, k.String(), root)) }
