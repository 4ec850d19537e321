package shaping

import (
	"encoding/json"

	"github.com/psfpd/psfpd/translate/plan"
)

// portRecord is the kind of the records whose number is a port's, and whose value is a storedPort in JSON.
const portRecord = 'p'

func makeRecordKey(port uint16) plan.RecordKey {
	return plan.RecordKey{Kind: portRecord, Number: uint64(port)}
}

// storedPort is part of the store's format.
type storedPort struct {
	Name string `json:"name"`
	plan.StoredScheduleState
}

// encodeRecord returns the value of p's record, or nil if p is nil.
func (p *shapedPort) encodeRecord() []byte {
	if p == nil {
		return nil
	}
	return plan.EncodeJSON(storedPort{p.config.Port, p.schedules.Encode()})
}

// LoadRecord implements plan.RecordLoader.
func (e *editor) LoadRecord(key plan.RecordKey, value []byte) (isOwn bool, err error) {
	if key.Kind != portRecord {
		return false, nil
	}
	var stored storedPort
	if err := json.Unmarshal(value, &stored); err != nil {
		return true, err
	}
	if err := stored.Validate(); err != nil {
		return true, err
	}
	e.storedSchedules[stored.Name] = stored.StoredScheduleState
	// The port's number may have changed since the record was stored.
	if port, ok := e.target.FindPort(stored.Name); !ok || uint64(port.Number) != key.Number {
		e.tx.DeleteRecord(key)
	}
	return true, nil
}
