package dal_test

import (
	"errors"
	"testing"

	"herdfs/dal"
)

// receiptOf deposits in an account, and also reads the branch.
func (b bank) receiptOf(name string) (receipt dal.Receipt) {
	b.update(func(tx *dal.Tx) error {
		err := deposit(name, 1)(tx)
		receipt = tx.Receipt()
		return err
	})
	return receipt
}

func TestAwaitLocksWhatWasChanged(t *testing.T) {
	tapped(t, dal.Options{}, func(t *testing.T, b bank, store *tap) {
		receipt := b.receiptOf("a")
		store.take()
		if err := b.Await(t.Context(), receipt); err != nil {
			t.Fatal(err)
		}
		store.want(t, "read S:accounts*1")

		if err := b.Await(t.Context(), receipt[:len(receipt)-1]); !errors.Is(err, dal.ErrCorrupt) {
			t.Errorf("half a receipt gave %v", err)
		}
	})
}

func TestNoReceiptWhereCommitsShowWhole(t *testing.T) {
	tapped(t, dal.Options{}, func(t *testing.T, _ bank, store *tap) {
		if receipt := newBank(t, wholeCommits{store}, dal.Options{}).receiptOf("a"); receipt != "" {
			t.Errorf("got %q", receipt)
		}
	})
}
