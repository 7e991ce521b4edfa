// Package depkey holds the dependency fingerprint: what a task adds to the keys of its dependents. The cache makes
// fingerprints, and the coordinator combines them. Digests are stored, so the way that they are merged is fixed.
package depkey

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/statefile"
)

// Fingerprint is what a task adds to the keys of its dependents. The zero value adds nothing.
type Fingerprint struct {
	// Digest is the only part that goes into a key. It is the same in any checkout.
	Digest string
	// Sources are the tasks and folders that Digest stands for. Before a dependent is saved, it checks that no other
	// run has changed them. Partial says that there are more than MaxSources, and that only the first are listed.
	Sources []Source
	Partial bool
}

// Source names the index of a task or folder, and the digest which that index should still have.
type Source struct {
	Digest string
	Name   string
}

// MaxSources keeps the cost of a long chain of tasks without outputs linear.
const MaxSources = 32

// NoFiles is the prefix of the digest of outputs that hold nothing but folders.
const NoFiles = "bare-"

// A service that declares no inputs is among a dispatch's Dependencies once more, with UndeclaredPrefix before its
// label and the fingerprint Undeclared. No entry is saved under a key that holds it, so the task always runs.
const (
	UndeclaredPrefix = "^undeclared:"
	Undeclared       = "undeclared"
)

// partialMark has the shape of a source that names no index, which earlier versions pass over.
const partialMark = "partial="

// String returns the form that frames and indexes hold: the digest, then "/DIGEST=NAME" for each source.
func (f Fingerprint) String() string {
	pieces := append(make([]string, 0, 4*len(f.Sources)+3), f.Digest)
	for _, source := range f.Sources {
		pieces = append(pieces, "/", source.Digest, "=", source.Name)
	}
	if f.Partial {
		pieces = append(pieces, "/", partialMark)
	}
	return strings.Join(pieces, "")
}

// Parse undoes String.
func Parse(text string) (f Fingerprint) {
	text, f.Partial = strings.CutSuffix(text, "/"+partialMark)
	pieces := strings.Split(text, "/")
	f.Digest = pieces[0]
	for _, piece := range pieces[1:] {
		digest, name, _ := strings.Cut(piece, "=")
		f.Sources = append(f.Sources, Source{digest, name})
	}
	return f
}

// DigestOf is Parse(text).Digest, without the cost of the sources.
func DigestOf(text string) string {
	digest, _, _ := strings.Cut(text, "/")
	return digest
}

// Combine returns one fingerprint for a set of them. Their order only decides which sources a partial result lists.
// A single one comes back unchanged, so putting a task without outputs between two others changes no key.
func Combine(fingerprints ...Fingerprint) (all Fingerprint) {
	var digests []string
	for _, f := range fingerprints {
		if f.Digest != "" {
			digests = append(digests, f.Digest)
		}
		all.Partial = all.Partial || f.Partial
		for _, source := range f.Sources {
			if slices.Contains(all.Sources, source) {
				continue
			}
			if len(all.Sources) == MaxSources {
				all.Partial = true
				break
			}
			all.Sources = append(all.Sources, source)
		}
	}
	slices.Sort(digests)
	all.Digest = Merge(slices.Compact(digests))
	return all
}

// OfDependencies combines the Dependencies of a dispatch. Their ids reach no key.
func OfDependencies(dependencies map[string]string) Fingerprint {
	var fingerprints []Fingerprint
	for _, text := range slices.Sorted(maps.Values(dependencies)) {
		fingerprints = append(fingerprints, Parse(text))
	}
	return Combine(fingerprints...)
}

// Unknown stands for files that could not be read. It is random, so that no dependent has a hit on it.
func Unknown() Fingerprint { return Fingerprint{Digest: rand.Text()} }

// DigestsOf returns the set of the dependencies' digests, sorted.
func DigestsOf(dependencies map[string]string) []string {
	digests := make([]string, 0, len(dependencies))
	for _, fingerprint := range dependencies {
		if fingerprint != "" {
			digests = append(digests, DigestOf(fingerprint))
		}
	}
	slices.Sort(digests)
	return slices.Compact(digests)
}

// Merge returns one digest for a sorted set of them.
func Merge(digests []string) string {
	if len(digests) <= 1 {
		return strings.Join(digests, "")
	}
	count := binary.AppendUvarint(make([]byte, 0, 512), uint64(len(digests)))
	sum := sha256.Sum256(statefile.AppendText(count, digests...))
	return hex.EncodeToString(sum[:])
}
