package snapshot

import (
	"cmp"
	"encoding/json"
	"reflect"
	"slices"

	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/protocol"
)

// The common fields of a task are written in binary, for speed. All others come before them as JSON, so a new member
// of protocol.Task is stored without a change here.

func texts(t *protocol.Task) [7]*string {
	return [...]*string{&t.ID, &t.Name, &t.Workspace, (*string)(&t.Body), &t.Type, &t.Group, &t.Description}
}

func appendTasks(data []byte, tasks []*protocol.Task) ([]byte, error) {
	data = appendCount(data, tasks)
	for _, task := range tasks {
		if task == nil {
			return nil, statefile.ErrDamaged
		}
		rare, err := rareFields(*task)
		if err != nil {
			return nil, err
		}
		data = statefile.AppendText(data, string(rare))
		for _, text := range texts(task) {
			data = statefile.AppendText(data, *text)
		}
		data = appendList(statefile.AppendText(data, string(task.Options)), task.DependsOn)
		data = appendDeclarations(appendDeclarations(data, task.Inputs), task.Outputs)
	}
	return data, nil
}

func rareFields(task protocol.Task) ([]byte, error) {
	for _, text := range texts(&task) {
		*text = ""
	}
	task.Options, task.DependsOn, task.Inputs, task.Outputs = nil, nil, nil, nil
	if reflect.ValueOf(task).IsZero() {
		return nil, nil
	}
	return json.Marshal(task)
}

func appendDeclarations(data []byte, declarations []protocol.Declaration) []byte {
	data = appendCount(data, declarations)
	for _, declaration := range declarations {
		data = appendList(statefile.AppendText(data, string(declaration.Type)), declaration.Patterns)
		if declaration.Type == protocol.DeclareAuto {
			data = appendDeclarations(data, declaration.Otherwise)
		}
	}
	return data
}

func (d *decoder) tasks() []*protocol.Task {
	return listOf(d, func() *protocol.Task {
		task := &protocol.Task{}
		if rare := d.Bytes(); len(rare) > 0 {
			d.Err = cmp.Or(d.Err, json.Unmarshal(rare, task))
		}
		for _, text := range texts(task) {
			*text = d.Text()
		}
		if options := d.Bytes(); len(options) > 0 {
			task.Options = slices.Clip(options)
		}
		task.DependsOn, task.Inputs, task.Outputs = d.list(), d.declarations(), d.declarations()
		return task
	})
}

func (d *decoder) declarations() []protocol.Declaration {
	return listOf(d, func() protocol.Declaration {
		declaration := protocol.Declaration{Type: protocol.DeclarationType(d.Text()), Patterns: d.list()}
		if declaration.Type == protocol.DeclareAuto {
			declaration.Otherwise = d.declarations()
		}
		return declaration
	})
}
