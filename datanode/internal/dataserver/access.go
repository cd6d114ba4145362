package dataserver

import (
	"slices"

	"herdfs/internal/blockserver"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
)

// A write's token must cover this node's storage and those downstream, at every stage.
func needOfWrite(req *hdfspb.OpWriteBlock) blockserver.Need {
	return blockserver.Need{Header: req.GetHeader().GetBaseHeader(), Mode: tokens.Write, Storages: storages(
		append([]hdfspb.StorageType{req.GetStorageType()}, req.TargetStorageTypes...),
		append([]string{req.GetStorageId()}, req.TargetStorageIds...),
	)}
}

func needOfTransfer(req *hdfspb.OpTransferBlock) blockserver.Need {
	return blockserver.Need{Header: req.GetHeader().GetBaseHeader(), Mode: tokens.Copy, Storages: targetStorages(req)}
}

func needOfCopy(req *hdfspb.OpCopyBlock) blockserver.Need {
	return blockserver.Need{Header: req.GetHeader(), Mode: tokens.Copy}
}

func needOfDescriptors(req *hdfspb.OpRequestShortCircuitAccess) blockserver.Need {
	return blockserver.Need{Header: req.GetHeader(), Mode: tokens.Read}
}

func needOfReplace(req *hdfspb.OpReplaceBlock) blockserver.Need {
	return blockserver.Need{Header: req.GetHeader(), Mode: tokens.Replace, Storages: storages(
		[]hdfspb.StorageType{req.GetStorageType()}, []string{req.GetStorageId()},
	)}
}

// targetStorages counts a target that is given no type as DISK, which is what it will use.
func targetStorages(req *hdfspb.OpTransferBlock) tokens.Storages {
	types := slices.Clone(req.TargetStorageTypes)
	for len(types) < len(req.Targets) {
		types = append(types, hdfspb.StorageType_DISK)
	}
	return storages(types, slices.Clone(req.TargetStorageIds))
}

// storages drops the empty ids, by which a request leaves the volume to the datanode.
func storages(types []hdfspb.StorageType, ids []string) tokens.Storages {
	return tokens.Storages{Types: types, IDs: slices.DeleteFunc(ids, func(id string) bool { return id == "" })}
}

// onOwnAuthority returns a header for a request that this node makes of another, about a block.
func (s *Server) onOwnAuthority(block *hdfspb.ExtendedBlock, mode tokens.Mode, on tokens.Storages) (*hdfspb.BaseHeader, error) {
	keyring, err := s.opts.Keyrings(block.GetPoolId())
	if err != nil {
		return nil, err
	}
	return &hdfspb.BaseHeader{Block: block, Token: keyring.Mint(s.opts.User, block, on, mode)}, nil
}
