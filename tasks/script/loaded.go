package script

import (
	"encoding/json"

	"github.com/nadle-go/nadle/internal/taskfield"
	"github.com/nadle-go/nadle/protocol"
)

// decodeLoaded reads the result of host/definitions.ts, in which the fields are as the configs wrote them.
func decodeLoaded(result json.RawMessage) (*protocol.Loaded, error) {
	var defined struct {
		*protocol.Loaded
		Tasks []struct {
			protocol.Task
			Fields map[string]any `json:"fields"`
		} `json:"tasks"`
		Scripts []struct {
			Key     string         `json:"key"`
			Fields  map[string]any `json:"fields"`
			Invalid string         `json:"invalid,omitempty"`
		} `json:"scripts"`
	}
	loaded, table := &protocol.Loaded{Tasks: []*protocol.Task{}}, taskfield.TypeScript()
	defined.Loaded = loaded
	err := json.Unmarshal(result, &defined)
	if err != nil {
		return nil, err
	}
	for _, task := range defined.Tasks {
		if err := table.Store(task.Fields, &task.Task); err != nil {
			return nil, err
		}
		loaded.Tasks = append(loaded.Tasks, &task.Task)
	}
	for i := range defined.Scripts {
		script := &defined.Scripts[i]
		command, hasCommand := script.Fields["command"]
		script.Fields = table.Convert(script.Fields)
		if hasCommand {
			script.Fields["command"] = command
		}
		if script.Fields["onlyIf"] != nil {
			script.Fields["onlyIf"] = protocol.Condition{Script: script.Key}
		}
		if script.Invalid != "" {
			script.Fields["invalid"], script.Invalid = script.Invalid, ""
		}
	}
	if len(defined.Scripts) > 0 {
		loaded.Scripts, err = json.Marshal(defined.Scripts)
	}
	return loaded, err
}
