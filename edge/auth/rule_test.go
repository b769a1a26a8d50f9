package auth

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"caprun/internal/fault"
	"caprun/internal/manifest"
)

var callers = map[string]*Caller{
	"operator":  &operator,
	"platform":  {Key: Key{KeyID: "key_1", PlatformID: "plt_1"}},
	"neighbour": {Key: Key{KeyID: "key_2", PlatformID: "plt_2"}},
	"user":      {Key: Key{KeyID: "key_3", PlatformID: "plt_1", UserID: "usr_1", MayInfer: true}},
	"approver":  {Key: Key{KeyID: "key_4", PlatformID: "plt_1", UserID: "usr_1", MayConfirm: true}},
	"app":       {Key: Key{KeyID: "app:acme"}, App: &manifest.Service{}},
}

func TestEachRuleTakesOnlyItsCallers(t *testing.T) {
	for rule, taken := range map[Rule][]string{
		Public:        {"operator", "platform", "neighbour", "user", "approver", "app"},
		AnyKey:        {"operator", "platform", "neighbour", "user", "approver"},
		Admin:         {"operator"},
		PlatformOwner: {"operator", "platform"},
		AnyUser:       {"user", "approver"},
		Inference:     {"user"},
		Confirmer:     {"operator", "platform", "neighbour", "approver"},
		App:           {"app"},
	} {
		for name, caller := range callers {
			refusal := rule.Check(caller, "plt_1")
			require.Equal(t, slices.Contains(taken, name), refusal == nil, "rule %d, %s", rule, name)
			switch {
			case rule == PlatformOwner && name == "neighbour":
				require.Equal(t, fault.NotFound, refusal.Code, "another platform is not shown to exist")
			case refusal != nil:
				require.Equal(t, fault.PermissionDenied, refusal.Code, "rule %d, %s", rule, name)
			}
		}
	}
}

func TestWhoSeesARecord(t *testing.T) {
	for _, record := range []struct {
		platformID, userID string
		seenBy             []string
	}{
		{"plt_1", "usr_1", []string{"operator", "platform", "user", "approver"}},
		{"plt_1", "usr_2", []string{"operator", "platform"}},
		{"plt_1", "", []string{"operator", "platform"}},
		{"plt_2", "usr_1", []string{"operator", "neighbour"}},
	} {
		for name, caller := range callers {
			sees := caller.Sees(record.platformID, record.userID)
			require.Equal(t, slices.Contains(record.seenBy, name), sees, "%s, %v", name, record)
		}
	}
}
