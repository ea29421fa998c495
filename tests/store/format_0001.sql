BEGIN TRANSACTION;
CREATE TABLE auctioneers (
	holder TEXT NOT NULL,
	name TEXT NOT NULL,
	expires_at DOUBLE NOT NULL,
	roster TEXT,
	PRIMARY KEY (holder)
);
INSERT INTO "auctioneers" VALUES('a6a81269454a2b6e','auctioneer',1000000000.0,'{"ocr": ["cheap"]}');
CREATE TABLE balances (
	account TEXT NOT NULL,
	amount BIGINT NOT NULL,
	PRIMARY KEY (account)
);
INSERT INTO "balances" VALUES('(outside)',-10000000);
INSERT INTO "balances" VALUES('consumer',8280000);
INSERT INTO "balances" VALUES('cheap',720000);
INSERT INTO "balances" VALUES('dear',1000000);
CREATE TABLE history (
	id INTEGER NOT NULL,
	skill TEXT NOT NULL,
	record TEXT NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "history" VALUES(1,'ocr','{"at":40.0,"runs":[{"provider":"cheap","outcome":"censored","seconds":40.0},{"provider":"dear","outcome":"ok","seconds":20.0,"start":20.0}],"deadline":60.0,"completed":true}');
CREATE TABLE learners (
	skill TEXT NOT NULL,
	memo TEXT,
	seeded INTEGER NOT NULL,
	PRIMARY KEY (skill)
);
INSERT INTO "learners" VALUES('ocr','{"version":1,"suspensions":{}}',0);
CREATE TABLE leases (
	skill TEXT NOT NULL,
	holder TEXT,
	epoch BIGINT NOT NULL,
	PRIMARY KEY (skill)
);
INSERT INTO "leases" VALUES('ocr','a6a81269454a2b6e',1);
CREATE TABLE payloads (
	"key" TEXT NOT NULL,
	payload TEXT NOT NULL,
	PRIMARY KEY ("key")
);
INSERT INTO "payloads" VALUES('consumer:running','{"type":"text","data":"another page"}');
CREATE TABLE postings (
	id INTEGER NOT NULL,
	at DOUBLE NOT NULL,
	reference TEXT NOT NULL,
	side TEXT NOT NULL,
	kind TEXT NOT NULL,
	account TEXT NOT NULL,
	counterparty TEXT NOT NULL,
	amount BIGINT NOT NULL,
	task TEXT,
	note TEXT,
	PRIMARY KEY (id),
	CONSTRAINT postings_once UNIQUE (reference, side)
);
INSERT INTO "postings" VALUES(1,0.0,'deposit/594787128b6009977e03dd4a','debit','deposit','(outside)','consumer',-10000000,NULL,NULL);
INSERT INTO "postings" VALUES(2,0.0,'deposit/594787128b6009977e03dd4a','credit','deposit','consumer','(outside)',10000000,NULL,NULL);
INSERT INTO "postings" VALUES(3,0.0,'consumer:finished/cheap','debit','hire','consumer','cheap',-360000,'consumer:finished',NULL);
INSERT INTO "postings" VALUES(4,0.0,'consumer:finished/cheap','credit','hire','cheap','consumer',360000,'consumer:finished',NULL);
INSERT INTO "postings" VALUES(5,20.0,'consumer:finished/dear','debit','hire','consumer','dear',-1000000,'consumer:finished',NULL);
INSERT INTO "postings" VALUES(6,20.0,'consumer:finished/dear','credit','hire','dear','consumer',1000000,'consumer:finished',NULL);
INSERT INTO "postings" VALUES(7,40.0,'consumer:running/cheap','debit','hire','consumer','cheap',-360000,'consumer:running',NULL);
INSERT INTO "postings" VALUES(8,40.0,'consumer:running/cheap','credit','hire','cheap','consumer',360000,'consumer:running',NULL);
CREATE TABLE scores (
	skill TEXT NOT NULL,
	provider TEXT NOT NULL,
	hires BIGINT NOT NULL,
	wins BIGINT NOT NULL,
	failures BIGINT NOT NULL,
	earned BIGINT NOT NULL,
	PRIMARY KEY (skill, provider)
);
INSERT INTO "scores" VALUES('ocr','cheap',1,0,0,360000);
INSERT INTO "scores" VALUES('ocr','dear',1,1,0,1000000);
CREATE TABLE tasks (
	"key" TEXT NOT NULL,
	consumer TEXT NOT NULL,
	skill TEXT NOT NULL,
	fingerprint TEXT NOT NULL,
	submitted_at DOUBLE NOT NULL,
	updated_at DOUBLE NOT NULL,
	stage INTEGER NOT NULL,
	status TEXT NOT NULL,
	winner TEXT,
	spent BIGINT NOT NULL,
	hold BIGINT NOT NULL,
	elapsed DOUBLE,
	predicted_success DOUBLE,
	predicted_spend DOUBLE,
	predicted_elapsed DOUBLE,
	state TEXT,
	PRIMARY KEY ("key")
);
INSERT INTO "tasks" VALUES('consumer:finished','consumer','ocr','9cad6e88e7742d2e1b5af8b17d13b09d',0.0,40.0,1,'completed','dear',1360000,0,40.0,0.96,0.56,2.38669754328940122425e+01,'{"consumer":"consumer","skill":"ocr","request":{"task":"finished","payload":{"type":"text","data":""},"value":10.0,"deadline":60.0,"max_price":1.0},"payload_size":4,"rules":{"mechanism":"wgpa","max_price":1000000,"window":1.0,"patience":5.0,"confirm_timeout":5.0,"absence_grace":1.0,"max_result":1048576,"expected":[["cheap","c209629f6fbed82c07cd"],["dear","0a5d6baa9455e3e70682"]]},"epoch":1,"listeners":["82e2f728b4fa42485e3a"],"bids":{"cheap":{"instance":"c209629f6fbed82c07cd","cost":100000,"duration":0.001,"at":0.0},"dear":{"instance":"0a5d6baa9455e3e70682","cost":200000,"duration":20.0,"at":0.0}},"award":{"plan":[{"provider":"cheap","start":0.0,"payment":360000,"hire_probability":1.0},{"provider":"dear","start":20.0,"payment":1000000,"hire_probability":0.2}],"success_probability":0.96,"virtual_surplus":9.32,"expected_spend":0.56,"expected_time":23.866975432894012,"optimal":true,"best_single":{"provider":"cheap","success_probability":0.8,"virtual_surplus":7.8}},"awarded_at":0.0,"plan":[{"provider":"cheap","instance":"c209629f6fbed82c07cd","start":0.0,"payment":360000,"work":"cancelled","pay":"paid","hired_at":0.0,"paid_at":0.0,"ended_at":40.0,"cancel_reason":"completed"},{"provider":"dear","instance":"0a5d6baa9455e3e70682","start":20.0,"payment":1000000,"work":"won","pay":"paid","hired_at":20.0,"paid_at":20.0,"ended_at":40.0,"result":{"type":"text","data":"page"}}],"ending":{"status":"completed","at":40.0,"winner":"dear"},"settled":true}');
INSERT INTO "tasks" VALUES('consumer:running','consumer','ocr','c123dc1e2831661d0f1682814f4b958c',40.0,40.0,0,'running',NULL,360000,0,NULL,0.96,0.56,2.38669754328940122425e+01,'{"consumer":"consumer","skill":"ocr","request":{"task":"running","payload":{"type":"text","data":""},"value":10.0,"deadline":60.0,"max_price":1.0},"payload_size":12,"rules":{"mechanism":"wgpa","max_price":1000000,"window":1.0,"patience":5.0,"confirm_timeout":5.0,"absence_grace":1.0,"max_result":1048576,"expected":[["cheap","c209629f6fbed82c07cd"],["dear","0a5d6baa9455e3e70682"]]},"epoch":1,"listeners":["82e2f728b4fa42485e3a"],"bids":{"cheap":{"instance":"c209629f6fbed82c07cd","cost":100000,"duration":0.001,"at":0.0},"dear":{"instance":"0a5d6baa9455e3e70682","cost":200000,"duration":20.0,"at":0.0}},"award":{"plan":[{"provider":"cheap","start":0.0,"payment":360000,"hire_probability":1.0},{"provider":"dear","start":20.0,"payment":1000000,"hire_probability":0.2}],"success_probability":0.96,"virtual_surplus":9.32,"expected_spend":0.56,"expected_time":23.866975432894012,"optimal":true,"best_single":{"provider":"cheap","success_probability":0.8,"virtual_surplus":7.8}},"awarded_at":0.0,"plan":[{"provider":"cheap","instance":"c209629f6fbed82c07cd","start":0.0,"payment":360000,"work":"running","pay":"paid","hired_at":0.0,"paid_at":0.0},{"provider":"dear","instance":"0a5d6baa9455e3e70682","start":20.0,"payment":1000000}]}');
CREATE INDEX tasks_by_skill ON tasks (skill, submitted_at, "key", status);
CREATE INDEX tasks_by_stage ON tasks (stage, updated_at);
CREATE INDEX tasks_by_time ON tasks (submitted_at, "key", status);
CREATE INDEX postings_by_account ON postings (account, id);
CREATE INDEX history_by_skill ON history (skill, id);
CREATE TABLE alembic_version (version_num VARCHAR(32) NOT NULL PRIMARY KEY);
INSERT INTO alembic_version VALUES ('0001');
COMMIT;
