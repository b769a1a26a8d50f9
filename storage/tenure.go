package storage

import (
	"strconv"
	"time"

	"caprun/internal/fault"
)

// Tenure is one node's time in charge of a shard of the actors. The zero value is that of a store's only user.
type Tenure struct {
	Shard int `json:"shard"`
	// Epoch grows each time that the shard is taken.
	Epoch int `json:"epoch"`
}

var (
	// ErrDeposed refuses a write from an actor whose shard has been taken by another node.
	ErrDeposed = fault.New(fault.Overloaded, "this work has moved to another node").WithRetryAfter(time.Second)
	// ErrOutdated refuses a write that rests on a record which has changed since.
	ErrOutdated = fault.New(fault.Conflict, "the record was changed by another node")
)

// Author says who makes a write, and what about.
type Author struct {
	// Tenure, if there is one, must still be the shard's latest.
	Tenure    Tenure
	UserID    string
	Execution *Execution
	// Hint names one more row that the write will read.
	Hint Hint
}

// Hint gives a row's key.
type Hint func() []byte

func (t Tenure) shardName() string { return strconv.Itoa(t.Shard) }

func shardNamed(name string) int {
	shard, _ := strconv.Atoi(name) // shardName made it
	return shard
}

// BeginTenure fills in a new epoch. No write of an earlier one is stored after it, so what is read from then on is
// all that the shard's earlier actors were told that they did.
func BeginTenure(tenure *Tenure) Op {
	return func(tx *tx) error {
		last, err := tenures.getOrZero(tx.view, tenure.shardName())
		tenure.Epoch = last + 1
		tenures.put(tx, &tenure.Epoch, tenure.shardName())
		tx.notify(Notice{Kind: TenureBegun, Tenure: *tenure})
		return err
	}
}

func (v view) checkTenure(tenure Tenure) error {
	if tenure.Epoch == 0 {
		return nil
	}
	latest, err := tenures.getOrZero(v, tenure.shardName())
	if err == nil && latest != tenure.Epoch {
		return ErrDeposed
	}
	return err
}
