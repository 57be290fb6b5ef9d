export { CxstoreSaver, type CxstoreSaverOptions } from "./saver/saver.ts";
export { CxstoreStore, type CxstoreStoreOptions } from "./store/store.ts";
