package netconf

import (
	"context"

	"github.com/psfpd/psfpd/internal/northbound/transaction"
)

func (r *request) parseLock() (action, error)   { return r.parseLockTarget(r.tx.Lock) }
func (r *request) parseUnlock() (action, error) { return r.parseLockTarget(r.tx.Unlock) }

func (r *request) parseLockTarget(execute func(context.Context, transaction.Datastore) error) (action, error) {
	var target transaction.Source
	allowed := sourceChoices{datastores: listConventionalDatastores(), nmda: true}
	return func(ctx context.Context) error { return execute(ctx, target.Datastore) },
		r.readParameters(newRequired("target", r.bindSource(&target, allowed)))
}
