package host

import (
	"fmt"
	"runtime/debug"

	"caprun/internal/fault"
)

// Guard turns a panic in the work into an error.
func (d *Directory) Guard(work func() error) (err error) {
	defer func() {
		if panicked := recover(); panicked != nil {
			err = d.contain(panicked)
		}
	}()
	return work()
}

// contain logs a panic with its stack, and gives the error that its caller is answered with.
func (d *Directory) contain(panicked any) *fault.Error {
	d.PanicCount.Inc()
	d.Log.Error("panic", "value", fmt.Sprint(panicked), "stack", string(debug.Stack()))
	return fault.From(nil)
}

// Explain gives the fault that a caller sees for an error, and logs the cause if that hides it.
func (d *Directory) Explain(err error) *fault.Error {
	failure := fault.From(err)
	if !fault.Is(err, failure.Code) {
		d.Log.Error("internal error", "error", err)
	}
	return failure
}
