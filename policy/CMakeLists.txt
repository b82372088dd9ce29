tessera_library(policy)
