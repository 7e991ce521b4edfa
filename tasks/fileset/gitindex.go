package fileset

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
)

// maxGitIndex is about ten million tracked files.
const maxGitIndex = 1 << 30

// gitIndexes holds the last reading of each index, which every task of a project needs.
var gitIndexes = struct {
	sync.Mutex
	byPath map[string]gitIndex
}{byPath: map[string]gitIndex{}}

type gitIndex struct {
	// stamp needs no rule for racy files, since git never rewrites its index in place.
	stamp stamp.Stamp
	// paths are sorted.
	paths []string
}

// trackedPaths returns the sorted paths in a git index, or none if there is no such file.
func trackedPaths(path string) ([]string, error) {
	var st unix.Stat_t
	if err := unix.Stat(path, &st); err != nil {
		return nil, unlessUnresolvable(path, &os.PathError{Op: "stat", Path: path, Err: err})
	}
	gitIndexes.Lock()
	defer gitIndexes.Unlock()
	if known, ok := gitIndexes.byPath[path]; ok && known.stamp == stamp.Of(&st) {
		return known.paths, nil
	}
	paths, shared, err := readGitIndex(path)
	if err == nil && shared != "" {
		// A split index also lists which of these are gone. Counting them does no harm.
		var more []string
		more, _, err = readGitIndex(filepath.Join(filepath.Dir(path), "sharedindex."+shared))
		paths = append(paths, more...)
	}
	if err != nil {
		return nil, err
	}
	slices.Sort(paths)
	gitIndexes.byPath[path] = gitIndex{stamp.Of(&st), paths}
	return paths, nil
}

func readGitIndex(path string) (paths []string, shared string, err error) {
	data, err := readRegular(path, maxGitIndex)
	if err != nil {
		return nil, "", err
	}
	// The index does not say whether its hashes are SHA-1 or SHA-256, but adds up for only one.
	for _, hashSize := range []int{20, 32} {
		if paths, shared, ok := parseGitIndex(data, hashSize); ok {
			return paths, shared, nil
		}
	}
	return nil, "", fmt.Errorf("'%s' is not a git index of version 2, 3 or 4", path)
}

// parseGitIndex also returns the hash of the shared part of a split index.
func parseGitIndex(data []byte, hashSize int) (paths []string, shared string, ok bool) {
	const header, statFields, extended, longName = 12, 40, 0x4000, 0xfff
	if len(data) < header+hashSize || string(data[:4]) != "DIRC" {
		return nil, "", false
	}
	version, count := binary.BigEndian.Uint32(data[4:]), binary.BigEndian.Uint32(data[8:])
	data = data[header : len(data)-hashSize]
	name, budget := "", maxGitIndex
	for range count {
		start := statFields + hashSize + 2
		if len(data) < start+2 {
			return nil, "", false
		}
		flags := binary.BigEndian.Uint16(data[start-2:])
		if flags&extended != 0 {
			start += 2
		}
		kept := 0
		if version == 4 {
			dropped, size := gitVarint(data[start:])
			kept, start = len(name)-dropped, start+size
		}
		length := bytes.IndexByte(data[start:], 0)
		end := start + length + 1
		if version != 4 {
			end = (end + 7) &^ 7
		}
		budget -= kept + length
		if kept < 0 || length < 0 || end > len(data) || budget < 0 || min(kept+length, longName) != int(flags&longName) {
			return nil, "", false
		}
		name, data = name[:kept]+string(data[start:start+length]), data[end:]
		paths = append(paths, name)
	}
	for len(data) >= 8 {
		size := int(binary.BigEndian.Uint32(data[4:]))
		if size > len(data)-8 {
			return nil, "", false
		}
		if string(data[:4]) == "link" && size >= hashSize && slices.Max(data[8:8+hashSize]) != 0 {
			shared = hex.EncodeToString(data[8 : 8+hashSize])
		}
		data = data[8+size:]
	}
	return paths, shared, len(data) == 0 && version >= 2 && version <= 4
}

// gitVarint reads git's variable-length number, of at most four bytes.
func gitVarint(data []byte) (value, size int) {
	for i, b := range data[:min(len(data), 4)] {
		value |= int(b & 0x7f)
		if b < 0x80 {
			return value, i + 1
		}
		value = (value + 1) << 7
	}
	return maxGitIndex, 0
}
