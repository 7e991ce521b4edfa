package key

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Name is a task's id as a file name, under which its entries, index and log are stored. No two ids have the same.
type Name string

// maxPlainName leaves room for a hash and an extension in a 255-byte name.
const maxPlainName = 160

// NameOf turns colons into underscores. Where that would be ambiguous, unsafe or too
// long, it adds a plus and a hash; an id with a plus of its own always gets one.
func NameOf(id string) Name {
	plain := len(id) <= maxPlainName
	name := strings.Map(func(r rune) rune {
		switch {
		case r == ':':
			return '_'
		case r == '_' || r == '+':
			plain = false
		case r == '/' || r < ' ' || r == '\uFFFD':
			plain = false
			return '_'
		}
		return r
	}, id)
	if plain {
		return Name(name)
	}
	name = strings.ToValidUTF8(name[:min(len(name), maxPlainName)], "")
	sum := sha256.Sum256([]byte(id))
	return Name(fmt.Sprintf("%s+%x", name, sum[:12]))
}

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
	Name   Name
}

// MaxSources keeps the cost of a long chain of tasks without outputs linear.
const MaxSources = 32

// NoFiles is the prefix of the digest of outputs that hold nothing but folders.
const NoFiles = "bare-"

// partialMark has the shape of a source that names no index, which earlier versions pass over.
const partialMark = "partial="

// String returns the form that frames and indexes hold: the digest, then "/DIGEST=NAME" for each source.
func (f Fingerprint) String() string {
	pieces := append(make([]string, 0, 4*len(f.Sources)+3), f.Digest)
	for _, source := range f.Sources {
		pieces = append(pieces, "/", source.Digest, "=", string(source.Name))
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
		f.Sources = append(f.Sources, Source{digest, Name(name)})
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
	all.Digest = merge(slices.Compact(digests))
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

// digestsOf returns the set of the dependencies' digests, sorted.
func digestsOf(dependencies map[string]string) []string {
	digests := make([]string, 0, len(dependencies))
	for _, fingerprint := range dependencies {
		if fingerprint != "" {
			digests = append(digests, DigestOf(fingerprint))
		}
	}
	slices.Sort(digests)
	return slices.Compact(digests)
}

// merge returns one digest for a sorted set of them.
func merge(digests []string) string {
	if len(digests) <= 1 {
		return strings.Join(digests, "")
	}
	return Sum(sha256.Sum256(AppendWords(make([]byte, 0, 512), digests...))).String()
}
