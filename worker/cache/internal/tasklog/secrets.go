package tasklog

import (
	"bytes"
	"slices"

	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// Mask keeps secrets that other tasks have announced out of the log.
func (l *Log) Mask(secrets []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, secret := range secrets {
		l.masks.Add(secret)
	}
}

// withoutSecrets filters whole lines of a log's text. It leaves the marks alone, in case a secret is part of one.
func (l *Log) withoutSecrets(text []byte) []byte {
	variables := occurring(l.variables, text)
	if len(variables) == 0 && len(l.masks.Secrets()) == 0 && !bytes.Contains(text, []byte("add-mask")) {
		return text
	}
	var filtered []byte
	for line := range bytes.Lines(text) {
		ours := 0
		if bytes.HasPrefix(line, []byte(logMark+logMark)) {
			ours = 2 * len(logMark)
		} else if bytes.HasPrefix(line, []byte(logMark)) {
			ours = len(line)
		}
		rest, announced := l.masks.Filter(line[ours:])
		for _, v := range variables {
			rest = bytes.ReplaceAll(rest, v.value, []byte("${"+v.name+"}"))
		}
		filtered, l.announced = append(append(filtered, line[:ours]...), rest...), l.announced || len(announced) > 0
	}
	return filtered
}

// rewriteWithoutSecrets covers the lines that were written before their secret was announced.
func (l *Log) rewriteWithoutSecrets() {
	text, err := disk.ReadFile(l.Path, MaxSize)
	if err != nil {
		return // The task has deleted the folder.
	}
	l.truncate(0)
	if l.file != nil {
		l.write(l.withoutSecrets(text))
	}
}

// MaskLast takes secrets out of the log that Last would read. It deletes a log that it cannot rewrite.
func MaskLast(cache *layout.Folder, task key.Name, used key.Key, secrets []string) {
	path, text, err := readLast(cache, task, used)
	holds := func(secret string) bool { return bytes.Contains(text, []byte(secret)) }
	if err != nil || !slices.ContainsFunc(secrets, holds) {
		return
	}
	var l Log
	l.Mask(secrets)
	write := func(temporary string) error { return disk.WriteNew(temporary, l.withoutSecrets(text)) }
	if replace(cache, path, write) != nil {
		disk.Unlink(path)
	}
}
