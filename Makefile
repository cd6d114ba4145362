PROTOS := $(wildcard hadooprpc/internal/ipcpb/*.proto internal/hdfspb/*.proto)

.PHONY: generate
generate:
	go run ./internal/protogen $(PROTOS)
