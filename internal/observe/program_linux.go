//go:build amd64 || arm64

package observe

import (
	"bytes"
	"encoding/binary"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// maxInterpreters is the kernel's limit on scripts that run scripts, and one more for the dynamic loader.
const maxInterpreters = 6

// run notes a program, and its interpreters, which the kernel opens without a system call.
func (c *call) run(path string) {
	for range maxInterpreters {
		a := c.touch(path, Read|Run, true)
		if a == nil || a.Before == Missing && a.Uses&Write == 0 {
			return
		}
		if a.Mode&unix.S_ISUID != 0 && c.unprivileged.Load() {
			c.hinder(a.Path + " cannot gain its rights under observation")
		}
		if path = interpreterOf(a.Path); path != "" && path[0] != '/' {
			path = c.descriptor(unix.AT_FDCWD) + "/" + path
		}
	}
}

// interpreterOf returns the program in a script's #! line or the loader of an ELF file, or "".
func interpreterOf(path string) string {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return ""
	}
	defer file.Close()
	read := func(offset, size uint64) []byte {
		data := make([]byte, min(size, unix.PathMax))
		n, _ := file.ReadAt(data, int64(offset))
		return data[:n]
	}
	head := read(0, 256)
	if line, isScript := bytes.CutPrefix(head, []byte("#!")); isScript {
		text := strings.TrimLeft(string(line), " \t") + "\n"
		return text[:strings.IndexAny(text, " \t\n\x00")]
	}
	// These are the sizes and offsets of a 64-bit, little-endian ELF file.
	const headerSize, segmentSize, interpreterSegment = 64, 56, 3
	if len(head) < headerSize || !bytes.HasPrefix(head, []byte("\x7fELF\x02\x01")) {
		return ""
	}
	order := binary.LittleEndian
	table := read(order.Uint64(head[32:]), uint64(order.Uint16(head[56:]))*segmentSize)
	for ; len(table) >= segmentSize; table = table[segmentSize:] {
		if order.Uint32(table) == interpreterSegment {
			return unix.ByteSliceToString(read(order.Uint64(table[8:]), order.Uint64(table[32:])))
		}
	}
	return ""
}
