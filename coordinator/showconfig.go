package coordinator

import (
	"bytes"
	"encoding/json"
	"maps"
	"strconv"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/config"
	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/protocol"
)

type shownProject struct {
	PackageManager     string           `json:"packageManager"`
	CurrentWorkspaceID string           `json:"currentWorkspaceId"`
	RootWorkspace      shownWorkspace   `json:"rootWorkspace"`
	Workspaces         []shownWorkspace `json:"workspaces"`
}

type shownWorkspace struct {
	ID             string          `json:"id"`
	Label          string          `json:"label"`
	RelativePath   string          `json:"relativePath"`
	AbsolutePath   string          `json:"absolutePath"`
	ConfigFilePath *string         `json:"configFilePath"`
	Dependencies   []string        `json:"dependencies"`
	PackageJSON    json.RawMessage `json:"packageJson"`
}

type shownTask struct {
	RawInput  string `json:"rawInput"`
	TaskID    string `json:"taskId"`
	Corrected bool   `json:"corrected"`
}

// ShowConfig returns the resolved configuration as indented JSON. A key such as
// project.workspaces[0].id selects a part; one that leads nowhere gives "undefined".
func (s *Session) ShowConfig(key string) ([]byte, error) {
	document := map[string]any{}
	maps.Copy(document, s.request.Modes)
	for name, value := range s.loaded.Configured {
		if _, isMode := document[name]; !isMode {
			document[name] = value
		}
	}
	shown := s.options
	shown.URL, shown.Storage = config.Redact(shown.URL), protocol.Storage{}
	options, err := encode(shown)
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(options, &document); err != nil {
		return nil, err
	}
	workspaces := make([]shownWorkspace, len(s.project.Workspaces))
	for i, w := range s.project.Workspaces {
		workspaces[i] = showWorkspace(w)
	}
	document["project"] = shownProject{s.project.Manager, s.project.Current.ID, workspaces[0], workspaces[1:]}
	document["tasks"], document["excludedTasks"] = showTasks(s.requested), showTasks(s.excluded)
	document["passthroughArgs"] = append([]string{}, s.request.Args...)

	value, err := encode(document)
	if err != nil {
		return nil, err
	}
	for _, step := range splitKey(key) {
		if value = member(value, step); value == nil {
			return []byte("undefined"), nil
		}
	}
	var indented bytes.Buffer
	err = json.Indent(&indented, bytes.TrimSpace(value), "", "  ")
	return indented.Bytes(), err
}

func showWorkspace(w *project.Workspace) shownWorkspace {
	shown := shownWorkspace{w.ID, w.Label, w.Path, w.Dir, optional(w.ConfigFile),
		append([]string{}, w.Dependencies...), json.RawMessage("{}")}
	if w.Manifest != nil {
		shown.PackageJSON = w.Manifest.Text
	}
	return shown
}

func showTasks(matches []graph.Match) []shownTask {
	shown := make([]shownTask, len(matches))
	for i, match := range matches {
		shown[i] = shownTask{match.Input, match.Task.ID, match.Correction != ""}
	}
	return shown
}

// encode leaves <, > and & as they are, which json.Marshal does not.
func encode(value any) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return text.Bytes(), err
}

// splitKey cuts a.b[0]["c.d"] into a, b, 0 and c.d.
func splitKey(key string) (steps []string) {
	for key = strings.TrimLeft(key, "."); key != ""; key = strings.TrimLeft(key, ".") {
		var step string
		switch end := strings.IndexAny(key, ".["); {
		case strings.HasPrefix(key, `["`), strings.HasPrefix(key, `['`):
			step, key, _ = strings.Cut(key[2:], key[1:2]+"]")
		case end == 0:
			step, key, _ = strings.Cut(key[1:], "]")
		case end > 0:
			step, key = key[:end], key[end:]
		default:
			step, key = key, ""
		}
		steps = append(steps, step)
	}
	return steps
}

// member returns one part of a JSON object or array, or nil.
func member(value json.RawMessage, step string) json.RawMessage {
	var object map[string]json.RawMessage
	if json.Unmarshal(value, &object) == nil {
		return object[step]
	}
	var array []json.RawMessage
	if json.Unmarshal(value, &array) != nil {
		return nil
	}
	if step == "length" {
		return json.RawMessage(strconv.Itoa(len(array)))
	}
	if i, err := strconv.Atoi(step); err == nil && i >= 0 && i < len(array) {
		return array[i]
	}
	return nil
}
