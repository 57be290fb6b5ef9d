export { CxstoreSaver, type CxstoreSaverOptions } from "./saver/saver.ts";
